"""Descriptors of spectra (item, frame, bin), by the equations of Peeters et al.

`axis` holds the frequencies, and broadcasts against the spectra.
"""

import torch
from torch import Tensor

from timbre_torch.dsp.arithmetic import TINY, nonzero, shares
from timbre_torch.dsp.decisions import indices, with_gradient
from timbre_torch.ops.basic.elementwise import add_floor, sum_of_squares
from timbre_torch.ops.running.modes import wants_gradient
from timbre_torch.ops.running.tiles import by_items, by_tiles
from timbre_torch.ops.spectra.moments import central_moments, flatness_of_relative, standardise

ROLLOFF_SHARE = 0.95
# A spread below this, in the unit of the frequencies, has no skewness or kurtosis.
_RESOLUTION = 1e-2
_DECREASE_FLOOR = 1e-6


def spectral_shape(values: Tensor, axis: Tensor) -> Tensor:
    """(item, frame, 5): centroid, spread, skewness, kurtosis and slope (Eq. 7 to 11)."""
    moments, middle = _central_moments(values, axis), axis.mean(-1)
    shape = standardise(moments, _RESOLUTION)
    slope = (shape.centroid - middle) / nonzero(sum_of_squares(axis - middle[..., None]))
    return torch.stack([*shape, slope * (moments[..., 0] > TINY)], -1)


_central_moments = by_tiles()(central_moments)


@by_tiles()
def spectral_outline(
    values: Tensor, axis: Tensor, square: bool, eps: float, floor: float
) -> Tensor:
    """(item, frame, 5): `decrease`, `rolloff`, energy and `peakiness`, after adding `eps`."""
    powers = values.square() if square else values
    sums = torch.stack([decrease(values), rolloff(powers, axis), powers.sum(-1)], -1)
    return torch.cat([sums, peakiness(add_floor(values, eps) if eps else values, floor)], -1)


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
    if wants_gradient(powers, axis):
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
    flatness = flatness_of_relative(relative, floor) * (mean[..., 0] > TINY)
    return torch.stack([flatness, relative.amax(-1)], -1)


@by_items()
def variation(values: Tensor, eps: float) -> Tensor:
    """Eq. 24, between each frame of (item, frame, bin) and the next."""
    totals = values.sum(-1, keepdim=True)
    scaled = values / nonzero(totals)
    norms = nonzero(torch.linalg.vector_norm(scaled, dim=-1, keepdim=True))
    # Half the squared distance of unit vectors is the same, and keeps small values precise.
    change = sum_of_squares((scaled / norms).diff(dim=1)) / 2
    if eps:
        sizes = (totals * norms)[..., 0]
        return change + (1 - change) * eps / add_floor(sizes[:, 1:] * sizes[:, :-1], eps)
    sounding = totals[..., 0] > TINY
    return change * (sounding[:, 1:] & sounding[:, :-1])
