"""Descriptors of frames (item, frame, sample) that need no transform."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import nonzero, safe_sqrt
from timbre_torch.dsp.decisions import with_gradient
from timbre_torch.ops.basic.elementwise import sum_of_squares
from timbre_torch.ops.running.modes import wants_gradient
from timbre_torch.ops.running.pullback import with_pullback
from timbre_torch.ops.running.tiles import by_tiles

LAGS = 12


@by_tiles()
def autocorrelation(frames: Tensor) -> Tensor:
    """(item, frame, lag): at lags from 1 to `LAGS`, over that at 0."""
    products = with_pullback(_lagged_products, _lagged_pullback, frames)
    return products[..., 1:] / nonzero(products[..., :1])


def _lagged_products(frames: Tensor) -> Tensor:
    size = frames.shape[-1]
    products = (frames[..., lag:] * frames[..., : max(size - lag, 0)] for lag in range(LAGS + 1))
    return torch.stack([product.sum(-1) for product in products], -1)


def _lagged_pullback(slopes: Tensor, frames: Tensor) -> list[Tensor]:
    """Each sample meets the one a lag before it and the one a lag after it."""
    padded, total = F.pad(frames, (LAGS, LAGS)), 2 * slopes[..., :1] * frames
    for lag in range(1, LAGS + 1):
        for start in (LAGS - lag, LAGS + lag):
            total.addcmul_(slopes[..., lag, None], padded.narrow(-1, start, frames.shape[-1]))
    return [total]


@by_tiles()
def zero_crossings(frames: Tensor) -> Tensor:
    """The changes of sign round each frame's mean, with the gradient of `expected_crossings`."""
    centered = frames - frames.mean(-1, keepdim=True)
    count = centered.detach().sign().diff().abs_().clamp_max_(1).sum(-1)
    return with_gradient(count, expected_crossings(centered)) if wants_gradient(centered) else count


def expected_crossings(signal: Tensor) -> Tensor:
    """Rice's count along the last axis, which holds for sines and for Gaussian noise."""
    roughness = sum_of_squares(signal.diff()) / nonzero(4 * sum_of_squares(signal))
    return 2 / math.pi * signal.shape[-1] * safe_sqrt(roughness).clamp_max(1 - 1e-6).asin()


@by_tiles()
def rms(frames: Tensor) -> Tensor:
    return safe_sqrt(sum_of_squares(frames) / frames.shape[-1])
