"""The shape of a profile: values that are not negative, along the last axis."""

from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.dsp.arithmetic import nonzero, safe_sqrt
from timbre_torch.ops.basic.elementwise import add_floor


class Moments(NamedTuple):
    centroid: Tensor
    spread: Tensor
    skewness: Tensor
    kurtosis: Tensor


def central_moments(profile: Tensor, positions: Tensor) -> Tensor:
    """(..., 5): the total, the mean, and the second to fourth moments about the mean."""
    total = profile.sum(-1, keepdim=True)
    weights = profile / nonzero(total)
    mean = (weights * positions).sum(-1, keepdim=True)
    distance = positions - mean
    term, sums = weights * distance, [total, mean]
    for _ in range(3):
        term = term * distance
        sums.append(term.sum(-1, keepdim=True))
    return torch.cat(sums, -1)


def standardise(sums: Tensor, resolution: float) -> Moments:
    """From `central_moments`. All are 0 for an empty profile.

    Skewness and kurtosis fade to 0 as the spread falls below `resolution`, where they would
    otherwise divide by zero.
    """
    _, mean, variance, third, fourth = sums.unbind(-1)
    width = add_floor(variance, resolution**2)
    return Moments(mean, safe_sqrt(variance), third / width / width.sqrt(), fourth / width / width)


def moments(profile: Tensor, positions: Tensor, resolution: float) -> Moments:
    """The moments of `positions`, weighted by the profile."""
    return standardise(central_moments(profile, positions), resolution)


def flatness(profile: Tensor, floor: float) -> Tensor:
    """The geometric over the arithmetic mean, after adding `floor` times the arithmetic mean."""
    return flatness_of_relative(profile / nonzero(profile.mean(-1, keepdim=True)), floor)


def flatness_of_relative(relative: Tensor, floor: float) -> Tensor:
    """`flatness` of a profile that is already divided by its mean."""
    # Multiplying the values in pairs saves half of the logarithms, which take most of the time.
    half = relative.shape[-1] // 2
    first, second, odd_one = add_floor(relative, floor).tensor_split([half, 2 * half], -1)
    logarithms = (first * second).log().sum(-1) + odd_one.log().sum(-1)
    return (logarithms / relative.shape[-1]).exp() / (1 + floor)
