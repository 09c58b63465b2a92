"""Weighted sums over the neighbours of each cell of a map (item, channel, frame).

`over_time` has centred weights (channel, lag), and `across` weights (channel, other channel).
"""

import torch
from torch import Tensor

from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.ops.envelopes.compression import gated_root
from timbre_torch.ops.filters.banded import banded_matrix, sliding_sums
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.tiles import by_items

LOWEST_LEVEL = -1000.0  # dB; the logarithm of digital silence would spread NaN
LEAST_ROOT = 1e-10


@fused("maps.neighbourhoods")
def contrasts(levels: Tensor, over_time: Tensor, across: Tensor) -> tuple[Tensor, Tensor]:
    """The two sums apart, for weights that add up to 0. Beyond its ends, the map's levels hold."""
    reach = over_time.shape[-1] // 2
    return _contrasts(levels, matrix=banded_matrix(over_time), across=across, reach=reach)


@by_items()
def _contrasts(
    levels: Tensor, *, matrix: Tensor, across: Tensor, reach: int
) -> tuple[Tensor, Tensor]:
    levels = levels.clamp_min(LOWEST_LEVEL)
    held = held_changes(levels, reach)
    return sliding_sums(held, matrix, reach, levels.shape[-1]), matmul(across, levels)


def held_changes(levels: Tensor, reach: int) -> Tensor:
    """From the first frame's level, so that a steady channel gives exactly zero."""
    change = levels - levels[..., :1]
    return torch.cat([change, change[..., -1:].expand(-1, -1, reach)], dim=-1)


@fused("maps.neighbourhoods")
def box_rms(cells: Tensor, over_time: Tensor, across: Tensor) -> Tensor:
    """The root of the squares, summed both ways. Beyond its ends, the map is zero."""
    reach = over_time.shape[-1] // 2
    return _box_rms(cells, matrix=banded_matrix(over_time), across=across, reach=reach)


@by_items()
def _box_rms(cells: Tensor, *, matrix: Tensor, across: Tensor, reach: int) -> Tensor:
    mean = sliding_sums(matmul(across, cells.square()), matrix, reach, cells.shape[-1])
    return gated_root(mean, 1.0, LEAST_ROOT)
