"""Descriptors of frames of the waveform (section III-A1).

Each takes frames of shape (..., sample, frame), as `FramedSignal` gives them. A silent frame
reads 0.
"""

import math

import torch
from torch import Tensor

from timbre_torch.core.arithmetic import nonzero, safe_sqrt
from timbre_torch.core.checks import check_range
from timbre_torch.core.modes import wants_gradient
from timbre_torch.toolbox.decisions import with_gradient
from timbre_torch.toolbox.spectral import per_frame

LAGS = 12


def autocorrelation(frames: Tensor) -> Tensor:
    """The autocorrelation at lags of 1 to 12 samples over that at 0 (Eq. 3): (..., 12, frame)."""

    def measure(tile: Tensor) -> Tensor:
        size = tile.shape[-1]
        products = torch.stack(
            [
                (tile[..., lag:] * tile[..., : max(size - lag, 0)]).sum(-1)
                for lag in range(LAGS + 1)
            ],
            -1,
        )
        return products[..., 1:] / nonzero(products[..., :1])

    return per_frame(measure, frames).mT


def zero_crossing_rate(frames: Tensor, sample_rate: float) -> Tensor:
    """Changes of sign a second, after each frame's mean is removed: (..., frame).

    The gradient is that of Rice's formula for the expected rate.

    Example:
        >>> zero_crossing_rate(torch.tensor([[1.0], [-1.0], [-1.0], [1.0]]), 8000)
        tensor([4000.])
    """
    sample_rate = check_range("sample_rate", sample_rate, 1)

    def measure(tile: Tensor) -> Tensor:
        centered = tile - tile.mean(-1, keepdim=True)
        count = centered.detach().sign().diff().abs_().clamp_max_(1).sum(-1)
        if wants_gradient(centered):
            count = with_gradient(count, expected_crossings(centered))
        return count * (sample_rate / tile.shape[-1])

    return per_frame(measure, frames)


def expected_crossings(signal: Tensor) -> Tensor:
    """Rice's count along the last axis, which holds for sines and for Gaussian noise."""
    roughness = signal.diff().square().sum(-1) / nonzero(4 * signal.square().sum(-1))
    return 2 / math.pi * signal.shape[-1] * safe_sqrt(roughness).clamp_max(1 - 1e-6).asin()


def rms(frames: Tensor) -> Tensor:
    """The root mean square of each frame: (..., frame)."""
    return per_frame(lambda tile: safe_sqrt(tile.square().mean(-1)), frames)
