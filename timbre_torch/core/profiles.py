"""Measures of a profile: values that are not negative, along the last axis."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.arithmetic import nonzero, peak, safe_sqrt


class Moments(NamedTuple):
    centroid: Tensor
    spread: Tensor
    skewness: Tensor
    kurtosis: Tensor


def moments(profile: Tensor, positions: Tensor, resolution: float) -> Moments:
    """The moments of `positions`, weighted by the profile. All are 0 for an empty profile.

    Skewness and kurtosis fade to 0 as the spread falls below `resolution`, where they would
    otherwise divide by zero.
    """
    weights = profile / nonzero(profile.sum(-1, keepdim=True))
    centroid = (weights * positions).sum(-1, keepdim=True)
    variance = (weights * (positions - centroid).square()).sum(-1, keepdim=True)
    standard = (positions - centroid) * (variance + resolution**2).rsqrt()
    return Moments(
        centroid.squeeze(-1),
        safe_sqrt(variance).squeeze(-1),
        (weights * standard**3).sum(-1),
        (weights * standard**4).sum(-1),
    )


def flatness(profile: Tensor, floor: float) -> Tensor:
    """The geometric over the arithmetic mean, after adding `floor` times the arithmetic mean."""
    relative = profile / nonzero(profile.mean(-1, keepdim=True))
    return ((relative + floor) / (1 + floor)).log().mean(-1).exp()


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
