"""Running statistics along the first axis. Offsets are in frames, and include both ends."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Curve: TypeAlias = NDArray[np.floating[Any]]
Mask: TypeAlias = NDArray[np.bool_]

FRAME_RATE = 100
TINY = 1e-20


def decibels(power: Curve) -> Curve:
    levels: Curve = 10 * np.log10(power + TINY)
    return levels


def highest(curve: Curve, first: int, last: int) -> Curve:
    return _extreme(np.maximum, curve, first, last)


def lowest(curve: Curve, first: int, last: int) -> Curve:
    return _extreme(np.minimum, curve, first, last)


def mean(curve: Curve, first: int, last: int) -> Curve:
    # Not by cumulative sums, whose rounding would carry a loud note into the silence after it.
    padded, width = _padded(curve, first, last), last - first + 1
    total = padded[: len(curve)].copy()
    for offset in range(1, width):
        total += padded[offset : offset + len(curve)]
    return total / width


def peaks(curve: Curve, least: float, reach: int) -> list[int]:
    """The frames of at least `least` that are the highest within `reach`; of equals, the first."""
    is_top = (curve > highest(curve, -reach, -1)) & (curve >= highest(curve, 1, reach))
    return [int(frame) for frame in np.flatnonzero(is_top & (curve >= least))]


def _padded(curve: Curve, first: int, last: int) -> Curve:
    before, after = curve[:1].repeat(max(0, -first), 0), curve[-1:].repeat(max(0, last), 0)
    return np.concatenate([before, curve, after])[max(0, first) :]


def _extreme(choose: Callable[[Curve, Curve], Curve], curve: Curve, first: int, last: int) -> Curve:
    extremes, width, covered = _padded(curve, first, last), last - first + 1, 1
    while 2 * covered <= width:
        extremes = choose(extremes[:-covered], extremes[covered:])
        covered *= 2
    return choose(extremes[: len(curve)], extremes[width - covered :][: len(curve)])
