"""The statistics of a descriptor over time (section III-E), over valid frames only.

The values are exact. Their true gradient would reach one or two frames, which then only change
places with their neighbours in rank. So the gradient is that of `smooth_quantiles`.
"""

import torch
from torch import Tensor

from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.lengths import lengths_of, padding_weights, per_item
from timbre_torch.dsp.decisions import indices, with_gradient
from timbre_torch.ops.running.modes import wants_gradient

_RANK_SPREAD = 0.1  # as a share of the frames


def median(values: Tensor, lengths: Lengths = None) -> Tensor:
    """(..., frame) to (...). `lengths` counts frames.

    Example:
        >>> median(torch.tensor([4.0, 1.0, 2.0, 9.0, 9.0]), 4)
        tensor(3.)
    """
    batch = as_batch(values, lengths, axes=("frame",))
    return batch.unflatten(median_and_iqr(batch.data, batch.lengths)[..., 0])


def iqr(values: Tensor, lengths: Lengths = None) -> Tensor:
    """The interquartile range: (..., frame) to (...). `lengths` counts frames."""
    batch = as_batch(values, lengths, axes=("frame",))
    return batch.unflatten(median_and_iqr(batch.data, batch.lengths)[..., 1])


def median_and_iqr(
    values: Tensor, lengths: Tensor | None, margin: float = 0.0, scale: float = 1.0
) -> Tensor:
    """(item, ..., frame) to (item, ..., 2).

    The sorted values are evenly spaced, `margin` steps in from the 0th and 100th percentile.
    """
    if lengths is not None:
        values = values.masked_fill(padding_weights(values, lengths) == 0, torch.inf)
    ordered = values.sort().values
    last = per_item(lengths_of(values, lengths), values) - 1
    quarters = torch.arange(1, 4, dtype=values.dtype, device=values.device) / 4
    place = (quarters * (last + 2 * margin) - margin).clamp_min(0).expand(*values.shape[:-1], 3)
    below = place.long()
    low, high = (ordered.gather(-1, torch.minimum(index, last)) for index in (below, below + 1))
    quartiles = torch.lerp(low, high, place - below)
    if wants_gradient(ordered):
        quartiles = with_gradient(quartiles, smooth_quantiles(ordered, last + 1, quarters))
    first, middle, third = quartiles.unbind(-1)
    return torch.stack([middle, scale * (third - first)], -1)


def smooth_quantiles(ordered: Tensor, count: Tensor, shares: Tensor) -> Tensor:
    """Means of the first `count` sorted values, under Gaussians round these shares of the ranks."""
    ranks = (indices(ordered) + 0.5) / count
    valid = ranks < 1
    distance = (ranks[..., None, :] - shares[:, None]) / _RANK_SPREAD
    weights = (-distance.square() / 2).masked_fill(~valid[..., None, :], -torch.inf).softmax(-1)
    return (ordered.masked_fill(~valid, 0)[..., None, :] * weights).sum(-1)
