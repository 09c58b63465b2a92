"""Solving one equation in one unknown, without gradients. Errors are in margins."""

import math
from collections.abc import Callable
from enum import Enum, auto

from timbre_torch.synthesis.solver import AIM

_LEAST_GROWTH, _MOST_GROWTH = 1.5, 8.0
_MOST_CUTS, _NARROWEST = 12, 1e-4


class Ending(Enum):
    FOUND = auto()
    AT_LIMIT = auto()
    AT_JUMP = auto()


def find_zero(
    error: Callable[[float], float], start: float, first_error: float, step: float, limit: float
) -> Ending:
    """Go from `start` towards `limit` until the error changes its sign, and then close in.

    The caller keeps the points that `error` sees.
    """
    near, near_error = start, first_error
    reach, distance = abs(limit - start), step
    while near != limit:
        far = limit if distance >= reach else start + math.copysign(distance, limit - start)
        far_error = error(far)
        if abs(far_error) <= AIM:
            return Ending.FOUND
        if not math.isfinite(far_error):
            break
        if far_error * first_error < 0:
            return _close_in(error, near, near_error, far, far_error)
        # By the secant. A step that is well aimed may be short, but others must make headway.
        gained = abs(near_error) - abs(far_error)
        growth = 1 + abs(far - near) / distance * abs(far_error) / gained if gained > 0 else 2
        least = 1 if gained > abs(far_error) else _LEAST_GROWTH
        near, near_error = far, far_error
        distance *= min(max(growth, least), _MOST_GROWTH)
    return Ending.AT_LIMIT


def _close_in(
    error: Callable[[float], float], old: float, old_error: float, new: float, new_error: float
) -> Ending:
    """By false position, in the Illinois form."""
    for _ in range(_MOST_CUTS):
        if abs(new - old) <= _NARROWEST * abs(new):
            break
        middle = new - new_error * (new - old) / (new_error - old_error)
        middle_error = error(middle)
        if abs(middle_error) <= AIM:
            return Ending.FOUND
        if not math.isfinite(middle_error):
            break
        old, old_error = (new, new_error) if middle_error * new_error < 0 else (old, old_error / 2)
        new, new_error = middle, middle_error
    return Ending.AT_JUMP
