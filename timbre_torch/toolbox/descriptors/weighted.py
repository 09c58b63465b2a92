"""Statistics of tracks (item, track, frame), in which each frame has a weight (item, 1, frame)."""

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import nonzero, safe_sqrt, shares, smooth_step, weighted_mean

# A quartile is the mean of the values within this share of the total weight to either side.
_RANK_REACH = 0.15


def median_and_iqr(values: Tensor, weights: Tensor) -> Tensor:
    """(item, track, 2). They move smoothly as a frame's weight or value does."""
    ordered, order = values.sort()
    ranks = shares(weights).expand_as(values).gather(-1, order).cumsum(-1)
    quarters = torch.arange(1, 4, dtype=values.dtype, device=values.device)[:, None] / 4
    passed = smooth_step((ranks[..., None, :] - quarters) / (2 * _RANK_REACH) + 0.5)
    first, middle, third = (ordered[..., None, :] * F.pad(passed, (1, 0)).diff()).sum(-1).unbind(-1)
    return torch.stack([middle, third - first], -1)


def further_statistics(values: Tensor, weights: Tensor, gate: Tensor) -> Tensor:
    """(item, track, 4): mean, standard deviation, minimum and maximum.

    A frame's distance from the mean counts towards the last two as far as its `gate` is open.
    """
    mean = weighted_mean(values, weights)
    distance = values - mean
    unit = nonzero((distance * gate).detach().abs().amax(-1, keepdim=True))
    deviation = safe_sqrt(weighted_mean((distance / unit * (weights > 0)).square(), weights)) * unit
    gated = mean + distance * gate
    return torch.cat([mean, deviation, gated.amin(-1, True), gated.amax(-1, True)], -1)
