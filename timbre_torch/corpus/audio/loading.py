"""Reading one audio file."""

import warnings

import torch
from torch import Tensor

from timbre_torch.core.checks import check_range
from timbre_torch.corpus.audio.segments import Cutting, Segment, cut_segments, resample
from timbre_torch.corpus.audio.tape import Channels, check_channels
from timbre_torch.corpus.problems import AnyPath, AudioFileError, Span, printable

__all__ = ["AudioFileError", "load"]


def load(
    path: AnyPath,
    *,
    sample_rate: float | None = None,
    channels: Channels = "mix",
    start: float = 0.0,
    end: float | None = None,
) -> tuple[Tensor, float]:
    """Read a file as `extract` does, as float32 with full scale at ±1.

    A truncated file, or one whose channels cancel in the mix, gives a warning.

    Args:
        path: An audio file, such as WAV, AIFF, FLAC, MP3, Ogg or M4A, or a video.
        sample_rate: Resample to this rate. By default the file's own is kept.
        channels: ``"mix"`` for their mean, ``"each"`` for all, or the number of one, from 1.
        start: Where to begin, in seconds.
        end: Where to stop, in seconds; by default at the end of the file.

    Returns:
        The waveform and its sample rate. The shape is (time,), or (channel, time) with ``"each"``.

    Raises:
        AudioFileError: The file is missing, unreadable or empty, or holds NaN or infinity.
    """
    if sample_rate is not None:
        check_range("sample_rate", sample_rate, 1)
    span = Span(check_range("start", start, 0), None if end is None else check_range("end", end, 0))
    if span.end is not None and span.end <= span.start:
        raise ValueError(f"end must be later than start, got start={start!r} and end={end!r}")
    for result in list(cut_segments(path, [span], Cutting(check_channels(channels)))):
        if isinstance(result, Segment):
            segment = result
        elif result.is_failure:
            raise AudioFileError(path, result.cause)
        else:
            warnings.warn(f"{printable(path)}: {result.cause}", stacklevel=2)
    rate = sample_rate or segment.rate
    waveform = torch.from_numpy(resample(segment.samples, segment.rate, rate)).T.contiguous()
    return waveform if channels == "each" else waveform[0], rate
