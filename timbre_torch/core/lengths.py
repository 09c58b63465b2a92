"""Masks and statistics for padded items.

Items lie along the first dimension and time along the last. `lengths` has one entry an item,
or is None when nothing is padded.
"""

import torch
from torch import Tensor


def per_item(values: Tensor, like: Tensor) -> Tensor:
    """One value an item, shaped to broadcast against `like`."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def zero_padding(signal: Tensor, lengths: Tensor | None) -> Tensor:
    """Zero past each item's end, even where the padding holds NaN."""
    if lengths is None:
        return signal
    valid = torch.arange(signal.shape[-1], device=signal.device) < per_item(lengths, signal)
    return torch.where(valid, signal, 0)


def padding_weights(signal: Tensor, lengths: Tensor | None) -> Tensor:
    """1 inside each item and 0 past its end. Multiplying by it is the fast way to mask."""
    items = 1 if lengths is None else signal.shape[0]
    ones = signal.new_ones(items, *[1] * (signal.ndim - 2), signal.shape[-1])
    return zero_padding(ones, lengths)


def lengths_of(signal: Tensor, lengths: Tensor | None) -> Tensor:
    """The lengths as a tensor, also when nothing is padded."""
    if lengths is None:
        return torch.full(signal.shape[:1], signal.shape[-1], device=signal.device)
    return lengths


def time_mean(signal: Tensor, lengths: Tensor | None) -> Tensor:
    """The mean over each item's own duration, of a signal whose padding is zero."""
    total = signal.sum(-1)
    return total / per_item(lengths_of(signal, lengths), total)


def hold_last(signal: Tensor, lengths: Tensor | None) -> Tensor:
    """Repeat each item's last value past its end."""
    if lengths is None:
        return signal
    ends = per_item(lengths, signal)
    last = signal.gather(-1, (ends - 1).expand(*signal.shape[:-1], 1))
    return torch.where(torch.arange(signal.shape[-1], device=signal.device) < ends, signal, last)


def zero_padded_frames(frames: Tensor, counts: Tensor | None) -> Tensor:
    """Zero past each item's end, for (item, frame, value)."""
    if counts is None:
        return frames
    return frames * zero_padding(frames.new_ones(frames.shape[:2]), counts)[..., None]
