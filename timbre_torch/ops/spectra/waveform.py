"""Descriptors of frames (item, frame, sample) that need no transform."""

import math

import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import matmul, nonzero, safe_sqrt
from timbre_torch.dsp.decisions import with_gradient
from timbre_torch.ops.basic.cutting import cut, pieces_for
from timbre_torch.ops.basic.elementwise import sum_of_squares
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.modes import wants_gradient
from timbre_torch.ops.running.tiles import by_tiles

LAGS = 12
_BLOCK = 16


def autocorrelation(frames: Tensor) -> Tensor:
    """(item, frame, lag): at lags from 1 to `LAGS`, over that at 0."""
    products = _lagged_products(frames)
    return products[..., 1:] / nonzero(products[..., :1])


@fused("spectra.waveform")
@by_tiles()
def _lagged_products(frames: Tensor) -> Tensor:
    """One matrix product pairs the samples of short blocks. Each lag is one of its diagonals."""
    width = _BLOCK + LAGS
    spans = cut(frames, width, _BLOCK, 0, pieces_for(frames.shape[-1], _BLOCK)).contiguous()
    pairs = matmul(spans[..., :_BLOCK].mT, spans).flatten(-2)
    diagonals = F.pad(pairs, (0, _BLOCK)).view(*frames.shape[:2], _BLOCK, width + 1)
    return diagonals[..., : LAGS + 1].sum(-2)


def zero_crossings(frames: Tensor) -> Tensor:
    """The changes of sign round each frame's mean, with the gradient of `expected_crossings`."""
    means = frames.mean(-1, keepdim=True)
    # The product passes a NaN on, which no comparison does.
    count = _sign_changes(frames.detach(), means.detach()) + 0 * means[..., 0].detach()
    return with_gradient(count, _stand_in(frames, means)) if wants_gradient(frames) else count


@fused("spectra.waveform")
@by_tiles()
def _sign_changes(frames: Tensor, means: Tensor) -> Tensor:
    above, below = frames > means, frames < means
    changes = (above[..., 1:] ^ above[..., :-1]) | (below[..., 1:] ^ below[..., :-1])
    return changes.sum(-1, dtype=frames.dtype)


@by_tiles()
def _stand_in(frames: Tensor, means: Tensor) -> Tensor:
    return expected_crossings(frames - means)


def expected_crossings(signal: Tensor) -> Tensor:
    """Rice's count along the last axis, which holds for sines and for Gaussian noise."""
    roughness = sum_of_squares(signal.diff()) / nonzero(4 * sum_of_squares(signal))
    return 2 / math.pi * signal.shape[-1] * safe_sqrt(roughness).clamp_max(1 - 1e-6).asin()


@by_tiles()
def rms(frames: Tensor) -> Tensor:
    return safe_sqrt(sum_of_squares(frames) / frames.shape[-1])
