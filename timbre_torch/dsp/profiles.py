"""Measures of a profile: values that are not negative, along the last axis."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import lift, nonzero, peak, safe_sqrt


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
    width = lift(variance, resolution**2)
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
    first, second, odd_one = lift(relative, floor).tensor_split([half, 2 * half], -1)
    logarithms = (first * second).log().sum(-1) + odd_one.log().sum(-1)
    return (logarithms / relative.shape[-1]).exp() / (1 + floor)


def first_crossings(profile: Tensor, *shares: float) -> tuple[Tensor, ...]:
    """The indices at which the profile first reaches these shares of its maximum.

    The profile is read as a quadratic B-spline with zeros outside, so that the maximum and the
    crossings move smoothly between samples. For an empty profile all crossings are equal.
    """
    padded = F.pad(profile / peak(profile), (2, 1))
    left, middle, right = padded[..., :-2], padded[..., 1:-1], padded[..., 2:]
    # Over the unit cell round each sample, the spline is start + slope u + bend u².
    start, slope, bend = (left + middle) / 2, middle - left, (left + right) / 2 - middle
    crest = (slope > 0) & (right < middle)
    summit = start - slope.square() / (4 * torch.where(crest, bend, -1.0).clamp_max(-1e-12))
    highest = torch.where(crest, summit, torch.maximum(start, (middle + right) / 2))

    def crossing(share: float) -> Tensor:
        level = share * highest.amax(-1, keepdim=True)
        cell = (highest >= level).to(torch.uint8).argmax(-1, keepdim=True)
        gap, b, a = level - start.gather(-1, cell), slope.gather(-1, cell), bend.gather(-1, cell)
        u = 2 * gap / nonzero(b + safe_sqrt(b.square() + 4 * a * gap))
        return (cell - 1.5 + u).squeeze(-1)

    return tuple(map(crossing, shares))


def interpolate_cubic(profile: Tensor, positions: Tensor, last: Tensor) -> Tensor:
    """Read a profile (item, index) at `positions` (item, n) with a Catmull-Rom spline.

    `last` (item, 1) is each item's last valid index. The end values are held beyond the ends.
    """
    whole = positions.floor()
    t = positions - whole
    a, b, c, d = (
        profile.gather(-1, torch.minimum((whole.long() + step).clamp_min(0), last))
        for step in (-1, 0, 1, 2)
    )
    return b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
