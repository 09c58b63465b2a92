"""Convolution in the time domain, as a matrix product.

Rounding noise then follows the level nearby. An FFT would spread it over its block, where it
would decide the descriptors of every quiet frame. On a CPU this is four times as fast as `conv1d`.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.lengths import zero_padding
from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.ops.basic.cutting import cut, pieces_for, truncate
from timbre_torch.ops.running.tables import cached_tables
from timbre_torch.ops.running.tiles import by_tiles

# Outputs for each product, with one long kernel and with a short one for each channel.
_SINGLE_BLOCK, _CHANNEL_BLOCK = 64, 16


def reading_matrix(weights: Tensor, offsets: Tensor, hop: int) -> Tensor:
    """(row, offset, sample): each row of `weights` (row, tap), moved on by offsets within a hop."""
    samples = torch.arange(weights.shape[-1] + hop - 1, device=weights.device)
    columns = (samples + hop - 1 - offsets[:, None]).flatten().expand(weights.shape[0], -1)
    moved = F.pad(weights, (hop - 1, hop - 1)).gather(1, columns)
    return moved.view(weights.shape[0], -1, samples.shape[0])


def banded_matrix(weights: Tensor) -> Tensor:
    """Weights (channel, tap), made ready for `sliding_sums`."""
    return cached_tables(_banded, weights, weights)[0]


def _banded(_: Tensor, weights: Tensor) -> list[Tensor]:
    block = _SINGLE_BLOCK if weights.shape[0] == 1 else _CHANNEL_BLOCK
    return [reading_matrix(weights, torch.arange(block, device=weights.device), block).mT]


def _causal(like: Tensor, kernel: Tensor) -> list[Tensor]:
    return _banded(like, kernel.flip(0)[None])


def sliding_sums(signal: Tensor, matrix: Tensor, lead: int, count: int) -> Tensor:
    """``sum(weights[c, k] * signal[:, c, t + k - lead] for k)``, for `count` times t."""
    span, block = matrix.shape[1:]
    spans = cut(signal, span, block, lead, pieces_for(count, block))
    return truncate(_products(spans, matrix=matrix).flatten(2), count)


@by_tiles(dim=2)
def _products(spans: Tensor, *, matrix: Tensor) -> Tensor:
    by_channel = spans.transpose(0, 1).contiguous()
    sums = matmul(by_channel.flatten(1, 2), matrix)
    return sums.view(*by_channel.shape[:3], -1).transpose(0, 1)


def convolve(signal: Tensor, kernel: Tensor, lengths: Tensor | None) -> Tensor:
    """Filter (item, time) with a causal kernel, and keep its length."""
    (matrix,), lead = cached_tables(_causal, kernel, kernel), kernel.shape[0] - 1
    return zero_padding(
        sliding_sums(signal[:, None], matrix, lead, signal.shape[-1])[:, 0], lengths
    )
