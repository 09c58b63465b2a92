"""Exact quantiles over time, with the gradient of smoothed ones."""

import torch
from torch import Tensor

from timbre_torch.core.lengths import lengths_of, padding_weights, per_item
from timbre_torch.dsp.decisions import indices, with_gradient
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.modes import wants_gradient

_RANK_SPREAD = 0.1  # as a share of the frames


def median_and_iqr(
    values: Tensor, lengths: Tensor | None, margin: float = 0.0, scale: float = 1.0
) -> Tensor:
    """(item, ..., frame) to (item, ..., 2).

    The sorted values are evenly spaced, `margin` steps in from the 0th and 100th percentile.
    """
    if lengths is not None:
        values = values.masked_fill(padding_weights(values, lengths) == 0, torch.inf)
    ordered = _ascending(values)
    last = per_item(lengths_of(values, lengths), values) - 1
    quarters = torch.arange(1, 4, dtype=values.dtype, device=values.device) / 4
    span = last.to(values.dtype) + 2 * margin
    place = (quarters * span - margin).clamp_min(0).expand(*values.shape[:-1], 3)
    below = place.long()
    low, high = (ordered.gather(-1, torch.minimum(index, last)) for index in (below, below + 1))
    quartiles = torch.lerp(low, high, place - below)
    if wants_gradient(ordered):
        quartiles = with_gradient(quartiles, smooth_quantiles(ordered, last + 1, quarters))
    first, middle, third = quartiles.unbind(-1)
    return torch.stack([middle, scale * (third - first)], -1)


@fused("sorting")
def _ascending(values: Tensor) -> Tensor:
    return values.sort().values


def smooth_quantiles(ordered: Tensor, count: Tensor, shares: Tensor) -> Tensor:
    """Means of the first `count` sorted values, under Gaussians round these shares of the ranks."""
    ranks = (indices(ordered) + 0.5) / count
    valid = ranks < 1
    distance = (ranks[..., None, :] - shares[:, None]) / _RANK_SPREAD
    weights = (-distance.square() / 2).masked_fill(~valid[..., None, :], -torch.inf).softmax(-1)
    return (ordered.masked_fill(~valid, 0)[..., None, :] * weights).sum(-1)
