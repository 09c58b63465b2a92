"""Reading a curve between its samples, along the last axis."""

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import nonzero, peak, safe_sqrt

# The weights of four neighbours, as coefficients of 1, t, t² and t³. Catmull and Rom's curve has a
# continuous slope; Lagrange's passes through all four points.
Cubic = tuple[tuple[float, float, float, float], ...]
CATMULL_ROM: Cubic = (0, -0.5, 1, -0.5), (1, 0, -2.5, 1.5), (0, 0.5, 2, -1.5), (0, 0, -0.5, 0.5)
LAGRANGE: Cubic = (
    (0, -1 / 3, 1 / 2, -1 / 6),
    (1, -1 / 2, -1, 1 / 2),
    (0, 1, 1 / 2, -1 / 2),
    (0, -1 / 6, 0, 1 / 6),
)


def cubic_taps(positions: Tensor, cubic: Cubic) -> tuple[Tensor, Tensor]:
    """The indices (4, ...) of the neighbours of each position, and their weights."""
    whole = positions.floor()
    t = positions - whole
    indices = torch.stack([whole + step for step in (-1, 0, 1, 2)]).long()
    return indices, torch.stack([a + t * (b + t * (c + t * d)) for a, b, c, d in cubic])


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
        return (cell.to(u.dtype) - 1.5 + u).squeeze(-1)

    return tuple(map(crossing, shares))


def interpolate_cubic(profile: Tensor, positions: Tensor, last: Tensor) -> Tensor:
    """Read a profile (item, index) at `positions` (item, n) with a Catmull-Rom spline.

    `last` (item, 1) is each item's last valid index. The end values are held beyond the ends.
    """
    indices, weights = cubic_taps(positions, CATMULL_ROM)
    nearest = profile.expand(4, -1, -1).gather(-1, torch.minimum(indices.clamp_min(0), last))
    return (nearest * weights).sum(0)
