"""Reading one audio file."""

import warnings

import torch
from torch import Tensor

from timbre_torch.core.checks import check_range
from timbre_torch.corpus.audio.decoding.source import Recording, name_of
from timbre_torch.corpus.audio.segments import Cutting, Segment, cut_segments, resample
from timbre_torch.corpus.audio.tape import Channels, check_channels, check_track
from timbre_torch.corpus.problems import AudioFileError, Span, printable

__all__ = ["AudioFileError", "load"]


def load(
    path: Recording,
    *,
    sample_rate: float | None = None,
    channels: Channels = "mix",
    start: float = 0.0,
    end: float | None = None,
    track: int | None = None,
) -> tuple[Tensor, float]:
    """Read an audio file into a float32 tensor, with full scale at ±1.

    `extract` reads files in the same way. You get a warning if the file is truncated, has gaps that
    were filled with silence, has further audio tracks, or has channels that cancel in the mix.

    Args:
        path: An audio file, such as WAV, AIFF, FLAC, MP3, Ogg or M4A, or a video. Give its path,
            its bytes, or the file opened in binary mode, which is read from its current position.
        sample_rate: Resample to this rate. By default the file's own is kept.
        channels: ``"mix"`` for the mean of the channels, ``"each"`` for all of them, or a
            channel's number, counted from 1.
        start: Where to begin, in seconds.
        end: Where to stop, in seconds; by default at the end of the file. A file that ends
            sooner gives a warning. For "at most so long", slice the waveform instead.
        track: The audio track to read, counted from 1. Without it, the file's default track is
            read, or else its first.

    Returns:
        The waveform and its sample rate. The shape is (time,), or (channel, time) with ``"each"``.
        Surround channels are in WAV's order.

    Raises:
        AudioFileError: The file is missing, unreadable or empty, holds NaN or infinity, or
            would give more than 2³⁰ samples.
    """
    if sample_rate is not None:
        check_range("sample_rate", sample_rate, 1)
    span = Span(check_range("start", start, 0), None if end is None else check_range("end", end, 0))
    if span.end is not None and span.end <= span.start:
        raise ValueError(f"end must be later than start, got start={start!r} and end={end!r}")
    cutting = Cutting(check_channels(channels), track=check_track(track))
    waveform, rate = read_span(path, span, cutting, sample_rate, "read a part, with start and end")
    return waveform if channels == "each" else waveform[0], rate


def read_span(
    recording: Recording, span: Span, cutting: Cutting, sample_rate: float | None, remedy: str
) -> tuple[Tensor, float]:
    """As (channel, time). `remedy` is the advice for a sound that is too long."""
    for result in list(cut_segments(recording, [span], cutting, sample_rate, remedy)):
        if isinstance(result, Segment):
            segment = result
        elif result.is_failure:
            raise AudioFileError(name_of(recording), result.cause)
        else:
            warnings.warn(f"{printable(name_of(recording))}: {result.cause}", stacklevel=3)
    rate = sample_rate or segment.rate
    return torch.from_numpy(resample(segment.samples, segment.rate, rate)).T.contiguous(), rate
