"""Descriptors of frames of the waveform (section III-A1).

Each takes frames of shape (..., sample, frame), as `FramedSignal` gives them. A silent frame
reads 0.
"""

from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.checks import check_range
from timbre_torch.toolbox.descriptors.spectral import per_frame


def autocorrelation(frames: Tensor) -> Tensor:
    """The autocorrelation at lags of 1 to 12 samples over that at 0 (Eq. 3): (..., 12, frame).

    Pass frames (..., sample, frame), as from ``tt.FramedSignal``.
    """
    return per_frame(ops.autocorrelation, frames).mT


def zero_crossing_rate(frames: Tensor, sample_rate: float) -> Tensor:
    """Changes of sign a second, after each frame's mean is removed: (..., frame).

    The gradient is that of Rice's formula for the expected rate.

    Pass frames (..., sample, frame), as from ``tt.FramedSignal``, and the waveform's sample rate in
    hertz.

    Example:
        >>> import torch
        >>> zero_crossing_rate(torch.tensor([[1.0], [-1.0], [-1.0], [1.0]]), 8000)
        tensor([4000.])
    """
    sample_rate = check_range("sample_rate", sample_rate, 1)
    return per_frame(ops.zero_crossings, frames) * (sample_rate / frames.shape[-2])


def rms(frames: Tensor) -> Tensor:
    """The root mean square of each frame: (..., frame).

    Pass frames (..., sample, frame), as from ``tt.FramedSignal``.
    """
    return per_frame(ops.rms, frames)
