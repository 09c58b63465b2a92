"""The notes of a waveform."""

import torch
from torch import Tensor

from timbre_torch.core.batch import as_batch
from timbre_torch.core.defaults import DYNAMIC_RANGE, MIN_DURATION
from timbre_torch.notes.finder import Criteria, NoteFinder

_SAMPLES_AT_ONCE = 1 << 19


def find_notes(
    waveform: Tensor,
    sample_rate: float,
    *,
    min_duration: float = MIN_DURATION,
    dynamic_range: float = DYNAMIC_RANGE,
) -> Tensor:
    """Find the notes in a recording of one voice or instrument, such as a scale or a phrase.

    A note begins after a pause, at a change of pitch, and where it is struck or tongued again. It
    ends when it has died away, or else where the next begins. Gain and surrounding silence make
    no difference.

    Args:
        waveform: One channel, (time,).
        sample_rate: The waveform's sample rate, in hertz.
        min_duration: The shortest note, in seconds. A shorter one joins the note before it, or
            is left out if it stands alone.
        dynamic_range: Sounds more than this many dB below the loudest note are left out.

    Returns:
        (note, 2): each note's start and end in seconds, in order, as float64 on the CPU. There is
        no gradient. Silence and steady noise give no rows.

    Example:
        >>> import torch
        >>> pitch = torch.tensor([440.0, 466.2, 0.0, 523.3]).repeat_interleave(8000)
        >>> melody = torch.sin(2 * torch.pi * pitch.cumsum(0) / 16000)
        >>> find_notes(melody, 16000).round(decimals=1).tolist()
        [[0.0, 0.5], [0.5, 1.0], [1.5, 2.0]]
    """
    finder = NoteFinder(sample_rate, Criteria(min_duration, dynamic_range).checked())
    for piece in _one_channel(waveform).split(_SAMPLES_AT_ONCE):
        finder.push(piece.numpy(force=True))
    notes = torch.tensor(finder.finish(), dtype=torch.float64, device="cpu")
    return notes.reshape(-1, 2) / float(sample_rate)


def _one_channel(waveform: Tensor) -> Tensor:
    samples, shape = as_batch(waveform, None, screen=False).data, tuple(waveform.shape)
    if max(shape) < samples.numel():
        raise ValueError(
            f"expected one channel of shape (time,), got {shape}; choose one, or mix them with "
            f"waveform.mean({shape.index(min(size for size in shape if size > 1))})"
        )
    return samples.detach().flatten()
