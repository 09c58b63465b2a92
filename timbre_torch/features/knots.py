"""The points through which a column's map to a normal distribution passes."""

from typing import NamedTuple

import numpy as np
import torch

from timbre_torch.core.precision import Array
from timbre_torch.dsp.arithmetic import TINY

_FARTHEST_SCORE = 3.0
_MOST_STEPS = 12  # from the median to either end
# Values are tied if they differ by these shares of their own size and of the column's.
_OWN_ROUNDING, _COLUMN_ROUNDING = 3e-6, 1e-6


class _Tie(NamedTuple):
    """The rows that hold one value, give or take rounding."""

    value: float
    margin: float
    rows: int
    lowest_score: float
    score: float
    highest_score: float

    def crowds(self, other: "_Tie", room: float) -> bool:
        is_near = self.lowest_score - room < other.score < self.highest_score + room
        return is_near or abs(other.value - self.value) <= self.margin


def normal_knots(column: Array) -> tuple[list[float], list[float]]:
    """Rising values of a finite column, and their normal scores. A constant has one, at 0."""
    ordered, rows = np.sort(column), len(column)
    # Knots are few, so that the map follows the distribution and not the sample. The outermost
    # rows hold none, so that one wild value changes nothing.
    steps = min(round(0.8 * rows ** (1 / 3)), _MOST_STEPS)
    reach = min(-float(_scores(np.array(1), rows)), _FARTHEST_SCORE)
    shares = torch.linspace(-reach, reach, 2 * steps + 1, device="cpu").double()
    values = ordered[np.rint(torch.special.ndtr(shares).numpy() * (rows + 1) - 1).astype(int)]
    size = np.abs(values).max()

    knots = _apart(_ties(values, ordered, size), room=reach / steps / 2)
    if len(knots) == 1:  # all that varies is in a few rows
        knots = _apart(knots + _ties(ordered[[0, -1]], ordered, size), room=0)
    scores = [knot.score for knot in knots] if len(knots) > 1 else [0.0]
    return [knot.value for knot in knots], scores


def _ties(values: Array, ordered: Array, size: float) -> list[_Tie]:
    margins = _OWN_ROUNDING * np.abs(values) + _COLUMN_ROUNDING * size + TINY
    first = np.searchsorted(ordered, values - margins)
    last = np.searchsorted(ordered, values + margins, "right") - 1
    scores = _scores(np.stack([first, (first + last) / 2, last]), len(ordered))
    return [_Tie(*tie) for tie in zip(values, margins, last - first + 1, *scores, strict=True)]


def _apart(candidates: list[_Tie], room: float) -> list[_Tie]:
    """The largest ties go first. A knot right beside one would make a cliff of the map."""
    kept: list[_Tie] = []
    for candidate in sorted(candidates, key=lambda tie: -tie.rows):
        if not any(knot.crowds(candidate, room) for knot in kept):
            kept.append(candidate)
    return sorted(kept)


def _scores(ranks: Array, rows: int) -> Array:
    """Van der Waerden's normal scores, of ranks from 0."""
    shares = torch.from_numpy(np.asarray((ranks + 1) / (rows + 1)))
    return np.asarray(torch.special.ndtri(shares))
