"""Descriptors of frames of the waveform (section III-A1).

Each takes frames of shape (..., sample, frame), as `FramedSignal` gives them. A silent frame
reads 0.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.checks import check_range
from timbre_torch.dsp.arithmetic import nonzero, safe_sqrt, sum_of_squares
from timbre_torch.dsp.decisions import with_gradient
from timbre_torch.ops.running.modes import wants_gradient
from timbre_torch.ops.running.pullback import with_pullback
from timbre_torch.toolbox.descriptors.spectral import per_frame

LAGS = 12


def autocorrelation(frames: Tensor) -> Tensor:
    """The autocorrelation at lags of 1 to 12 samples over that at 0 (Eq. 3): (..., 12, frame)."""

    def measure(tile: Tensor) -> Tensor:
        products = with_pullback(_lagged_products, _lagged_pullback, tile)
        return products[..., 1:] / nonzero(products[..., :1])

    return per_frame(measure, frames).mT


def _lagged_products(tile: Tensor) -> Tensor:
    size = tile.shape[-1]
    products = (tile[..., lag:] * tile[..., : max(size - lag, 0)] for lag in range(LAGS + 1))
    return torch.stack([product.sum(-1) for product in products], -1)


def _lagged_pullback(slopes: Tensor, tile: Tensor) -> list[Tensor]:
    """Each sample meets the one a lag before it and the one a lag after it."""
    padded, total = F.pad(tile, (LAGS, LAGS)), 2 * slopes[..., :1] * tile
    for lag in range(1, LAGS + 1):
        for start in (LAGS - lag, LAGS + lag):
            total.addcmul_(slopes[..., lag, None], padded.narrow(-1, start, tile.shape[-1]))
    return [total]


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
    roughness = sum_of_squares(signal.diff()) / nonzero(4 * sum_of_squares(signal))
    return 2 / math.pi * signal.shape[-1] * safe_sqrt(roughness).clamp_max(1 - 1e-6).asin()


def rms(frames: Tensor) -> Tensor:
    """The root mean square of each frame: (..., frame)."""
    return per_frame(lambda tile: safe_sqrt(sum_of_squares(tile) / tile.shape[-1]), frames)
