"""The landmarks and fits behind the envelope's descriptors (section III-A2).

A curve is an envelope (item, frame) over its peak. Positions are in frames, with shape (item, 1).
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.dsp.arithmetic import matmul, nonzero, safe_sqrt, shares, weighted_mean
from timbre_torch.dsp.decisions import (
    between,
    first_reaching,
    first_true,
    indices,
    last_above,
    last_true,
    neighbours,
    vertex,
)

STEP = 0.1
WEAK_EFFORT = 3
SUSTAIN_LEVEL = 0.4
SLOWEST_MODULATION, FASTEST_MODULATION = 1, 10
# On a flat top, rounding noise would choose the maximum. Getting this near counts as reaching it.
TOP = 1 - 1e-3
_CENTROID_LEVEL = 0.15
_LOG_FLOOR = 1e-3


class Attack(NamedTuple):
    start: Tensor
    end: Tensor
    slope: Tensor
    """In peaks a frame."""
    top: Tensor
    """Where the curve reaches its maximum."""


def thresholds(curve: Tensor, top: float = TOP) -> Tensor:
    """The levels (item, 10) from a tenth of the peak to `top`."""
    tenths = torch.arange(1, 11, dtype=curve.dtype, device=curve.device) / 10
    return tenths.clamp_max(top).expand(curve.shape[0], -1)


def weakest_effort(curve: Tensor) -> Attack:
    """The attack runs from the first to the last weak effort between thresholds (Fig. 1)."""
    levels = thresholds(curve)
    times = first_reaching(curve, levels)
    efforts = times.diff()
    weak = efforts <= WEAK_EFFORT * efforts.mean(-1, keepdim=True)
    first, last = first_true(weak), last_true(weak)

    # The start is the lowest point of the first weak effort: its beginning, unless it has a dip.
    start, index = times.gather(-1, first), indices(curve)
    outside = (index <= start) | (index >= times.gather(-1, first + 1))
    depth, dip = curve.masked_fill(outside, 1.0).min(-1, keepdim=True)
    bottom = dip + vertex(*neighbours(-curve, dip))[0]
    start = torch.where(depth < levels.gather(-1, first), bottom, start)

    inside = (indices(efforts) >= first) & (indices(efforts) <= last)
    slope = mean_slope(times, levels, inside, deviation=0.5)
    return Attack(start, times.gather(-1, last + 1), slope, times[:, -1:])


def mean_slope(times: Tensor, levels: Tensor, used: Tensor, deviation: float) -> Tensor:
    """The mean slope of the steps between levels, under a Gaussian round half the peak."""
    middles = (levels[:, 1:] + levels[:, :-1]) / 2
    weights = used * torch.exp(-(((middles - 0.5) / deviation) ** 2) / 2)
    efforts = times.diff()
    slopes = levels.diff() / nonzero(efforts) * (efforts > 0)
    return weighted_mean(slopes, weights)


def fit_exponential(curve: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The line through the curve's logarithm (Eq. 5): its slope a frame, and its exponential."""
    logarithm = curve.clamp_min(_LOG_FLOOR).log()
    portions, index = shares(weights), indices(curve)

    def mean(values: Tensor) -> Tensor:
        return (portions * values).sum(-1, keepdim=True)

    level, time = mean(logarithm), index - mean(index)
    slope = mean(time * (logarithm - level)) / mean(time.square()).clamp_min(0.25)
    return slope, (level + slope * time * (weights > 0)).exp()


def center_of_gravity(curve: Tensor) -> Tensor:
    """Eq. 6."""
    start = first_reaching(curve, torch.full_like(curve[:, :1], _CENTROID_LEVEL))
    weights = between(curve, start, last_above(curve, _CENTROID_LEVEL))
    return weighted_mean(indices(curve), weights * curve)


def time_above(curve: Tensor, level: float) -> Tensor:
    """How long the straight lines through the frames stay above a level."""
    excess = F.pad(curve, (1, 1)) - level
    left, right = excess[:, :-1], excess[:, 1:]
    above = (left.relu() + right.relu()) / nonzero(left.abs() + right.abs())
    return above.sum(-1, keepdim=True)


def window_between(curve: Tensor, start: Tensor, end: Tensor, mean: float = 0.5) -> Tensor:
    """A Hann window, or with a mean of 0.54 a Hamming window."""
    phase = 2 * math.pi * (indices(curve) - start) / (end - start).clamp_min(1)
    return between(curve, start, end) * (mean - (1 - mean) * phase.cos())


def sine_amplitudes(signal: Tensor, window: Tensor, frequencies: Tensor) -> Tensor:
    """The amplitudes in a signal (item, frame) at `frequencies` (item or 1, n) in cycles a frame.

    The transform is summed within blocks and then over them, which needs few sines and cosines.
    """
    weighted = 2 * signal * window / nonzero(window.sum(-1, keepdim=True))
    size = 128
    blocks = ops.in_blocks(weighted, size)
    turn = 2 * math.pi * frequencies[:, None]
    within, across = indices(blocks)[:, None] * turn, indices(blocks.mT)[:, None] * (size * turn)
    real, imaginary = matmul(blocks, within.cos()), matmul(blocks, within.sin())
    cosine, sine = across.cos(), across.sin()
    return safe_sqrt(
        (real * cosine - imaginary * sine).sum(1).square()
        + (real * sine + imaginary * cosine).sum(1).square()
    )
