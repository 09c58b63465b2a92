"""Weighted sums over a cell's neighbours in time and frequency, with weights for each channel."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.ops.basic.cutting import cut, first, pieces_for

_BLOCK = 16


def over_time(weights: Tensor) -> Callable[[Tensor], Tensor]:
    """Prepare centred weights (channel, lag) for maps (item, channel, frame).

    The function gives one frame for each full set of lags. As a banded matrix product it is four
    times as fast as ``conv1d`` on a CPU.
    """
    lags = weights.shape[-1]
    span = lags + _BLOCK - 1
    # Rows that are read one element short start one element later each.
    rows = F.pad(weights, (0, _BLOCK)).repeat(1, _BLOCK)[:, : _BLOCK * span]
    matrix = rows.unflatten(-1, (_BLOCK, span)).mT.contiguous()

    def weighted_sum(cells: Tensor) -> Tensor:
        frames = cells.shape[-1] - lags + 1
        blocks = cut(cells.transpose(0, 1), span, _BLOCK, 0, pieces_for(frames, _BLOCK))
        sums = matmul(blocks.contiguous().flatten(1, 2), matrix)
        return first(sums.view(*blocks.shape[:2], -1).transpose(0, 1), frames)

    return weighted_sum


def time_lags(most: int, like: Tensor) -> Tensor:
    """How many frames each weight of `over_time` lies after the centre."""
    return torch.arange(-most, most + 1, dtype=like.dtype, device=like.device)


def channel_lags(like: Tensor) -> Tensor:
    """(channel, other): how far up the other channel lies, for values (channel,)."""
    index = torch.arange(len(like), dtype=like.dtype, device=like.device)
    return index - index[:, None]


def check_channels(cells: Tensor, expected: int) -> None:
    if cells.shape[1] != expected:
        raise ValueError(f"distances has {expected} channels but the input has {cells.shape[1]}")
