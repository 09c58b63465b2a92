"""Moving each feature by the means that fit it, in turn, until all meet their goals.

A feature with means of its own moves nothing else, so that roughness cannot come from a treble
boost, however much quicker that would be. The other features share the smooth gain.
"""

import math
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple, cast

import torch
from torch import Tensor

from timbre_torch.synthesis.means.base import Means
from timbre_torch.synthesis.means.qualities import FINER, KINDS, NONE, Quality
from timbre_torch.synthesis.running import Bar, own_generator
from timbre_torch.synthesis.searching.bracketing import Ending, find_zero
from timbre_torch.synthesis.searching.goals import Goal, Heard, Judge
from timbre_torch.synthesis.searching.inaudible import InaudibleChange
from timbre_torch.synthesis.searching.recipes import Recipe, Synthesiser, Workshop
from timbre_torch.synthesis.solver import solve

_ROUNDS, _STEPS_A_ROUND, _STEPS_WITH_CHANGES, _RETREATS = 8, 25, 40, 6
_NEAR_ENOUGH = 0.8  # margins
_PROGRESS = 0.98  # a change that hardly helps is not worth what it does to the sound


class Trial(NamedTuple):
    recipe: Recipe
    heard: Heard

    def error(self, goal: Goal) -> float:
        return goal.error(self.heard.values[goal.name])

    def worst(self, goals: Sequence[Goal]) -> float:
        return max((abs(self.error(goal)) for goal in goals), default=0.0)


def _nearest(trials: Sequence[Trial], goal: Goal, enough: float = 0) -> Trial:
    """The first that is near enough or about as near as any, since later ones change more."""
    least = min(trial.worst([goal]) for trial in trials)
    bound = least / _PROGRESS if least > 1 else max(least, enough)
    return next(trial for trial in trials if trial.worst([goal]) <= bound)


class Search:
    """`render` gives a recipe's sound, and `read` a sound's features, both with gradients."""

    def __init__(
        self,
        goals: Sequence[Goal],
        maker: Workshop | Synthesiser,
        render: Callable[[Recipe], Tensor],
        read: Callable[[Tensor], dict[str, Tensor]],
        judge: Judge,
        bar: Bar,
        steps: int,
        seed: int,
    ) -> None:
        self._goals, self._maker, self._render, self._read = goals, maker, render, read
        self._judge, self._bar, self._generator = judge, bar, own_generator(seed)
        self._held = [goal for goal in goals if goal.is_held]
        self._free = [goal for goal in goals if goal.quality is None]
        self._reserve = min(_RETREATS, steps // 4) if self._held else 0
        self._left = steps - self._reserve
        self._out_of_steps = f"no nearer sound was found in {steps} steps"
        self._obstacles: dict[str, str] = {}  # what last stopped a feature short of its target
        self._doubts_alone: dict[str, str | None] = {}
        self._closest = Trial(Recipe({}), judge.original)  # of all that keep the held features

    def run(self) -> Trial:
        here = origin = Trial(Recipe({}), self._judge.original)
        stages: list[Goal | None] = [goal for goal in self._goals if goal.quality is not None]
        stages += [None] if self._free else []
        ends: dict[Goal | None, Trial] = {}
        trials, record = [origin], math.inf
        for _ in range(_ROUNDS):
            for stage in stages:
                is_off = here.worst([stage] if stage else self._free) > _NEAR_ENOUGH
                if is_off and ends.get(stage) is not here and self._left > 0:
                    here = ends[stage] = self._tune(here, stage) if stage else self._shape(here)
                    trials.append(here)
            if here.worst(self._goals) <= _NEAR_ENOUGH or self._cost(here) >= _PROGRESS * record:
                break
            record = self._cost(here)
        if met := [trial for trial in trials if trial.worst(self._goals) <= 1]:
            return met[-1]
        if here.worst(self._held) > 1:
            trials.append(self._retreat(origin, here))
        best = min((trial for trial in trials if trial.worst(self._held) <= 1), key=self._cost)
        # Beside a far target, a change that "hardly helps" may still be worth many margins.
        closest = self._closest
        loses = any(closest.worst([goal]) > max(best.worst([goal]), 1) for goal in self._goals)
        return best if loses or self._cost(best) <= self._cost(closest) + 1 else closest

    def reasons(self, trial: Trial) -> dict[str, str]:
        """Why each goal that this sound misses is missed. Some of the changes are new to it."""
        found = {
            goal.name: self._doubt(goal, trial, self._judge.changes)
            if trial.worst([goal]) <= 1
            else self._obstacle(goal)
            for goal in self._goals
        }
        return {name: reason for name, reason in found.items() if reason}

    def _obstacle(self, goal: Goal) -> str:
        others = ", ".join(repr(other.name) for other in self._goals if other is not goal)
        is_conflict = others and self._left > 0
        usual = f"it could not be met together with {others}" if is_conflict else self._out_of_steps
        return self._obstacles.get(goal.name, usual)

    def _doubt(self, goal: Goal, trial: Trial, changes: Sequence[InaudibleChange]) -> str | None:
        """Why a reading that meets its goal does not count, if it does not."""
        return self._plain_doubt(goal, trial) or self._unsteadiness(goal, trial, changes)

    def _unsteadiness(
        self, goal: Goal, trial: Trial, changes: Sequence[InaudibleChange]
    ) -> str | None:
        # With a synthesiser, a feature may be meant to compare samples, which a delay upsets.
        is_strict = isinstance(self._maker, Workshop) and not goal.is_held
        return self._judge.unsteadiness(goal, trial.heard, changes, is_strict)

    def _plain_doubt(self, goal: Goal, trial: Trial) -> str | None:
        if not (isinstance(self._maker, Workshop) and goal.is_moved):
            return None
        recipe, sound = trial.recipe, trial.heard.sound
        kind = goal.quality.kind if goal.quality else None
        if kind is None or recipe.moves is not None or {*recipe.kinds()} - {kind, FINER.get(kind)}:
            # Other goals pull at a plain measure too. So it mainly counts before they act.
            return self._doubts_alone.get(goal.name) or self._judge.plain_doubt(goal, sound, 0.5)
        doubt = self._judge.plain_doubt(goal, sound)
        if amount := recipe.amount(kind):
            tool = self._maker.means(recipe, kind)

            def value_at(other: float) -> float:
                return self._hear(recipe.having(kind, type(tool), other)).heard.values[goal.name]

            doubt = doubt or tool.doubt(amount, goal.change, value_at)
        self._doubts_alone[goal.name] = doubt
        return doubt

    def _tune(self, here: Trial, goal: Goal) -> Trial:
        """Try a feature's means in order, from that in use, until one gives a true result."""
        kind = cast(Quality, goal.quality).kind
        if kind == NONE:
            self._obstacles[goal.name] = "no means can truly change it; pass a synthesiser that can"
            return here
        in_use, found = here.recipe.settings.get(kind), []
        for means in KINDS[kind][KINDS[kind].index(in_use.means) if in_use else 0 :]:
            trial, obstacle = self._tune_with(kind, means, here, goal)
            if trial.worst([goal]) <= 1 and (
                goal.is_held or not self._doubt(goal, trial, self._judge.practice)
            ):
                self._obstacles.pop(goal.name, None)
                return trial
            found.append((trial, obstacle))
        nearest = _nearest([trial for trial, _ in found], goal, enough=1)
        if nearest.worst([goal]) <= 1:
            self._plain_doubt(goal, nearest)  # so that this one's is remembered
        self._obstacles[goal.name] = next(words for trial, words in found if trial is nearest)
        return nearest

    def _tune_with(
        self, kind: str, means: type[Means], here: Trial, goal: Goal
    ) -> tuple[Trial, str]:
        """The nearest sound, and what stood in the way of a nearer one."""
        trials = [here]

        def error(amount: float) -> float:
            if self._left <= 0:
                return math.nan
            trials.append(self._try(here.recipe.having(kind, means, amount)))
            return trials[-1].error(goal)

        start, first_error = here.recipe.amount(kind), here.error(goal)
        if start and here.recipe.settings[kind].means is not means:
            start, first_error = 0.0, error(0.0)
        tool = cast(Workshop, self._maker).means(here.recipe.having(kind, means, start), kind)
        if tool.obstacle:
            return here, tool.obstacle
        wants_more = first_error * cast(Quality, goal.quality).sign < 0
        ending = find_zero(error, start, first_error, tool.first_step, tool.limits[wants_more])
        nearest = _nearest(trials, goal)
        if self._left <= 0:
            return nearest, self._out_of_steps
        if ending is not Ending.AT_JUMP:
            return nearest, tool.exhausted[wants_more]
        if kind in FINER and nearest.worst([goal]) > 1:
            beyond = _nearest([trial for trial in trials if trial.error(goal) > 0], goal)
            finer, _ = self._tune_with(FINER[kind], KINDS[FINER[kind]][0], beyond, goal)
            nearest = _nearest([nearest, finer], goal)
        return nearest, "the feature jumps over the target"

    def _shape(self, here: Trial) -> Trial:
        """Move the gain or the synthesiser, for all features without means of their own at once."""
        is_alone = len(self._free) == len(self._goals)
        trial = self._solve(here, (), self._left if is_alone else _STEPS_A_ROUND)
        practice = self._judge.practice
        if trial.worst(self._free) <= 1 and self._left > 0:
            targets = [goal for goal in self._free if not goal.is_held]
            if any(self._unsteadiness(goal, trial, practice) for goal in targets):
                steadier = self._solve(here, practice, _STEPS_WITH_CHANGES)
                return steadier if steadier.worst(self._free) <= 1 else trial
        return trial

    def _solve(self, here: Trial, changes: Sequence[InaudibleChange], steps: int) -> Trial:
        # The gain could undo a tilt, so it has to leave the brightness where it is.
        goals = self._free + [
            goal._replace(target=here.heard.values[goal.name])
            for goal in self._goals
            if goal.quality and goal.quality.kind == "tilt"
        ]
        targets = [goal for goal in self._free if not goal.is_held]

        def errors(moves: Tensor) -> list[Tensor]:
            sound = self._render(here.recipe._replace(moves=moves))
            values = self._read(sound)
            rows = [(values[goal.name] - goal.target) / goal.margin for goal in goals]
            for values in (self._read(change(sound)) for change in changes):
                rows += [(values[goal.name] - goal.target) / goal.leeway for goal in targets]
            return rows

        start, guesses = self._maker.free_moves(here.recipe)
        start = start if here.recipe.moves is None else here.recipe.moves
        flags = [goal.is_held for goal in goals] + [False] * (len(changes) * len(targets))
        firm = torch.tensor(flags, device="cpu")
        points = solve(errors, start, guesses, firm, self._generator)
        for best in islice(points, min(steps, self._left)):
            self._count(best.worst)
        return self._hear(here.recipe._replace(moves=best.position))

    def _retreat(self, origin: Trial, bold: Trial) -> Trial:
        """The largest part of a change that leaves the held features within their margins."""
        disturbed = ", ".join(repr(goal.name) for goal in self._held if bold.worst([goal]) > 1)
        for goal in self._goals:
            self._obstacles[goal.name] = f"going further would move {disturbed}, which is held"
        self._left += self._reserve
        safe, low, high = origin, 0.0, 1.0
        share = max(_NEAR_ENOUGH / bold.worst(self._held), 2**-_RETREATS)
        for _ in range(min(_RETREATS, self._left)):
            trial = self._try(bold.recipe.scaled(share))
            if trial.worst(self._held) <= 1:
                safe, low = trial, share
            else:
                high = share
            share = min((low + high) / 2, 2 * share)
        return safe

    def _cost(self, trial: Trial) -> float:
        return sum(abs(trial.error(goal)) for goal in self._goals)

    def _try(self, recipe: Recipe) -> Trial:
        trial = self._hear(recipe)
        self._count(trial.worst(self._goals))
        if trial.worst(self._held) <= 1:
            self._closest = min(self._closest, trial, key=self._cost)
        return trial

    @torch.no_grad()
    def _hear(self, recipe: Recipe) -> Trial:
        return Trial(recipe, self._judge.hear(self._render(recipe)))

    def _count(self, worst: float) -> None:
        self._left -= 1
        self._bar.set_postfix_str(f"{worst:.3g} margins off", refresh=False)
        self._bar.update()
