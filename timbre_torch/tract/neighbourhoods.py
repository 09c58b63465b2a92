"""Where a cell's neighbours lie, in time and in frequency."""

import torch
from torch import Tensor


def time_lags(most: int, like: Tensor) -> Tensor:
    """How many frames each neighbour lies after the centre."""
    return torch.arange(-most, most + 1, dtype=like.dtype, device=like.device)


def channel_lags(like: Tensor) -> Tensor:
    """(channel, other): how far up the other channel lies, for values (channel,)."""
    index = torch.arange(len(like), dtype=like.dtype, device=like.device)
    return index - index[:, None]


def check_channels(cells: Tensor, expected: int) -> None:
    if cells.shape[1] != expected:
        raise ValueError(f"distances has {expected} channels but the input has {cells.shape[1]}")
