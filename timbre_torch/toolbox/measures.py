"""The equations of section III-B, along the last axis, with few passes over the bins."""

import torch
from torch import Tensor

from timbre_torch.core.arithmetic import TINY, nonzero
from timbre_torch.toolbox.decisions import indices, with_gradient
from timbre_torch.toolbox.framing import root

ROLLOFF_SHARE = 0.95
# A spread below this, in the unit of the frequencies, has no skewness or kurtosis.
_RESOLUTION = 1e-2
_DECREASE_FLOOR = 1e-6


def shares(values: Tensor) -> Tensor:
    return values / nonzero(values.sum(-1, keepdim=True))


def central_moments(values: Tensor, axis: Tensor) -> Tensor:
    """(..., 5): the total, the mean, and the second to fourth moments about the mean."""
    total = values.sum(-1, keepdim=True)
    weights = values / nonzero(total)
    mean = (weights * axis).sum(-1, keepdim=True)
    distance = axis - mean
    term, sums = weights * distance, [total, mean]
    for _ in range(3):
        term = term * distance
        sums.append(term.sum(-1, keepdim=True))
    return torch.cat(sums, -1)


def shape_from(moments: Tensor, axis: Tensor) -> Tensor:
    """(..., 5): centroid, spread, skewness, kurtosis and slope (Eq. 7 to 11)."""
    total, mean, variance, third, fourth = moments.unbind(-1)
    width = variance + _RESOLUTION**2
    middle = axis.mean(-1)
    slope = (mean - middle) / nonzero((axis - middle[..., None]).square().sum(-1))
    standardised = (third / width / width.sqrt(), fourth / width / width)
    return torch.stack([mean, root(variance), *standardised, slope * (total > TINY)], -1)


def decrease(values: Tensor) -> Tensor:
    """Eq. 12."""
    first, others = values[..., :1], values[..., 1:]
    weights = (indices(others) + 1).reciprocal()
    slopes = (others * weights).sum(-1) - first[..., 0] * weights.sum()
    return slopes / nonzero(others.sum(-1).add(first[..., 0], alpha=_DECREASE_FLOOR))


def rolloff(powers: Tensor, axis: Tensor, share: float = ROLLOFF_SHARE) -> Tensor:
    """Eq. 13, with the gradient of `smooth_rolloff`."""
    running = powers.detach().cumsum(-1).contiguous()
    total = running[..., -1:]
    index = torch.searchsorted(running, share * total, right=True).clamp_max(powers.shape[-1] - 1)
    exact = axis.expand_as(powers).gather(-1, index)[..., 0]
    if torch.is_grad_enabled() and (powers.requires_grad or axis.requires_grad):
        exact = with_gradient(exact, smooth_rolloff(powers, axis, share))
    return exact * (total[..., 0] > TINY)


def smooth_rolloff(powers: Tensor, axis: Tensor, share: float) -> Tensor:
    """Each step up the axis counts as far as the running sum is still short of `share`.

    Interpolation between two bins would not see the gap to the next partial.
    """
    short = torch.sigmoid((share - shares(powers).cumsum(-1)[..., :-1]) * (4 / (1 - share)))
    return axis[..., 0] + (short * axis.diff()).sum(-1)


def peakiness(values: Tensor, floor: float) -> Tensor:
    """(..., 2): flatness and crest (Eq. 14 and 15)."""
    mean = values.mean(-1, keepdim=True)
    relative = values / nonzero(mean)
    crest = relative.amax(-1)
    # Multiplying the values in pairs saves half of the logarithms, which take most of the time.
    half = values.shape[-1] // 2
    first, second, odd_one = (relative + floor).tensor_split([half, 2 * half], -1)
    logarithms = (first * second).log().sum(-1) + odd_one.log().sum(-1)
    geometric = (logarithms / values.shape[-1]).exp()
    return torch.stack([geometric * (mean[..., 0] > TINY) / (1 + floor), crest], -1)


def variation(values: Tensor, eps: float) -> Tensor:
    """Eq. 24, between each frame of (item, frame, bin) and the next."""
    totals = values.sum(-1, keepdim=True)
    scaled = values / nonzero(totals)
    norms = nonzero(torch.linalg.vector_norm(scaled, dim=-1, keepdim=True))
    # Half the squared distance of unit vectors is the same, and keeps small values precise.
    change = (scaled / norms).diff(dim=1).square().sum(-1) / 2
    if eps:
        sizes = (totals * norms)[..., 0]
        return change + (1 - change) * eps / (sizes[:, 1:] * sizes[:, :-1] + eps)
    sounding = totals[..., 0] > TINY
    return change * (sounding[:, 1:] & sounding[:, :-1])
