"""What `steer` is asked for, and how a sound is judged against it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.synthesis.means.qualities import Quality
from timbre_torch.synthesis.searching.inaudible import InaudibleChange, largest_change_db

_PRACTICE, _EXAMS = 3, 3  # the inaudible changes that the search sees, and the others
_LEEWAY = 1 / 3  # of the change asked for, which an inaudible change may undo or add
_JITTERS = 3
_LEAST_AUDIBLE_DB, _LARGE_CHANGE = 0.5, 0.25
_LEAST_PLAIN = 1e-5


class Goal(NamedTuple):
    name: str
    before: float
    target: float
    margin: float
    is_held: bool
    quality: Quality | None
    """None where the gain or the caller's synthesiser moves the feature."""

    @property
    def change(self) -> float:
        return self.target - self.before

    @property
    def is_moved(self) -> bool:
        return abs(self.change) > self.margin

    @property
    def leeway(self) -> float:
        """How far from the target an inaudible change may take the feature."""
        return self.margin + _LEEWAY * abs(self.change)

    def error(self, value: float) -> float:
        """In margins."""
        return math.inf if math.isnan(value) else (value - self.target) / self.margin


@dataclass(eq=False)
class Heard:
    """A sound with its features, and what has been measured on it since."""

    sound: Tensor
    values: dict[str, float]
    changed: dict[InaudibleChange, dict[str, float]] = field(default_factory=dict)


class Judge:
    """Tells a sound that has changed from one that only reads as if it had."""

    def __init__(
        self,
        read: Callable[[Tensor], dict[str, Tensor]],
        original: Heard,
        sample_rate: float | None,
        seed: int,
    ) -> None:
        self._read, self.original, self._rate = read, original, sample_rate
        seeds = range((seed + 1) % 2**62, (seed + 1) % 2**62 + _PRACTICE + _EXAMS)
        self.changes = [InaudibleChange(sample_rate, one) for one in seeds] if sample_rate else []
        self.practice = self.changes[:_PRACTICE]

    @torch.no_grad()
    def hear(self, sound: Tensor) -> Heard:
        return Heard(sound, {name: value.item() for name, value in self._read(sound).items()})

    def plain_doubt(self, goal: Goal, sound: Tensor, strictness: float = 1) -> str | None:
        """How plain measures of the sound contradict a reading that has moved, if they do."""
        if not (self._rate and goal.is_moved):
            return None
        pair = [x.reshape(-1, x.shape[-1]) for x in (self.original.sound, sound)]
        if goal.quality is None:
            is_large = abs(goal.change) > _LARGE_CHANGE * max(abs(goal.before), abs(goal.target))
            if (
                is_large
                and (most := largest_change_db(pair[0], pair[1], self._rate)) < _LEAST_AUDIBLE_DB
            ):
                return f"only the reading moved; no level changed by more than {most:.2f} dB"
            return None
        asked = _log_ratio(*map(goal.quality.scale, (goal.before, goal.target)))
        for witness in goal.quality.witnesses if asked else ():
            found = _log_ratio(*(witness.measure(x, self._rate) for x in pair))
            least = min(witness.least, strictness * witness.least)
            if not least <= found / asked <= witness.most / strictness:
                return (
                    f"the reading moved by a factor of {math.exp(asked):.3g}, but {witness.label} "
                    f"by {math.exp(found):.3g}"
                )
        return None

    def unsteadiness(
        self, goal: Goal, heard: Heard, changes: Sequence[InaudibleChange], is_strict: bool
    ) -> str | None:
        """What inaudible changes do to a reading, if that is too much.

        A reading may waver as it does on the original, but with `is_strict` only so far that a
        third of the change is left.
        """
        if heard is self.original:
            return None
        values = [self._value(heard, change, goal) for change in changes]
        if all(abs(value - goal.target) <= goal.leeway for value in values):
            return None
        # What a change does to the original as well is no fault of the result.
        shifts = [self._value(self.original, change, goal) - goal.before for change in changes]
        errors = [
            min(abs(value - goal.target), abs(value - shift - goal.target))
            for value, shift in zip(values, shifts, strict=True)
        ]
        jitter = _JITTERS * max(map(abs, shifts))
        if is_strict:
            jitter = min(jitter, _LEEWAY * abs(goal.change))
        if (median if goal.is_held else max)(errors) <= goal.leeway + jitter:
            return None
        worst = max(values, key=lambda value: abs(goal.error(value)))
        return (
            f"the reading does not last; an inaudible change of the sound takes it to {worst:.4g}"
        )

    def _value(self, heard: Heard, change: InaudibleChange, goal: Goal) -> float:
        if change not in heard.changed:
            heard.changed[change] = self.hear(change(heard.sound)).values
        return heard.changed[change][goal.name]


def _log_ratio(before: float, after: float) -> float:
    return math.log(max(after, _LEAST_PLAIN) / max(before, _LEAST_PLAIN))
