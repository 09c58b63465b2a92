"""From the amounts of the means, or a synthesiser's parameters, to a sound."""

from collections.abc import Callable, Iterable
from itertools import takewhile
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.synthesis.gain import SmoothGain
from timbre_torch.synthesis.means.base import Means
from timbre_torch.synthesis.means.qualities import KINDS


class Setting(NamedTuple):
    means: type[Means]
    amount: float


class Recipe(NamedTuple):
    settings: dict[str, Setting]
    """By kind."""
    moves: Tensor | None = None
    """Of the gain's or the synthesiser's parameters."""

    def amount(self, kind: str) -> float:
        return self.settings[kind].amount if kind in self.settings else 0.0

    def kinds(self, until: str | None = None) -> list[str]:
        """Those that are in use, in the order in which they act."""
        return [kind for kind in takewhile(lambda kind: kind != until, KINDS) if self.amount(kind)]

    def having(self, kind: str, means: type[Means], amount: float) -> "Recipe":
        return self._replace(settings=self.settings | {kind: Setting(means, amount)})

    def scaled(self, share: float) -> "Recipe":
        settings = {kind: Setting(one, share * x) for kind, (one, x) in self.settings.items()}
        return Recipe(settings, None if self.moves is None else share * self.moves)


class Synthesiser:
    """Makes the sound of a recipe by the caller's function."""

    def __init__(self, function: Callable[[Tensor], Tensor], first: Tensor) -> None:
        self._function, self._first = function, first

    def __call__(self, recipe: Recipe) -> Tensor:
        return self._function(self.parameters(recipe))

    def parameters(self, recipe: Recipe) -> Tensor:
        first = self._first
        return first.clone() if recipe.moves is None else first + _units(first) * recipe.moves

    def free_moves(self, recipe: Recipe) -> tuple[Tensor, Iterable[Tensor]]:
        return torch.zeros_like(self._first), ()


def _units(first: Tensor) -> Tensor:
    """Parameters may be in hertz or in seconds, so each moves in proportion to its size."""
    return (first.abs() / 10).masked_fill(first == 0, 1)


class Workshop:
    """Makes the sound of a recipe from a waveform. Steps whose input stays are not repeated."""

    def __init__(self, sound: Tensor, sample_rate: float, max_gain_db: float, seed: int) -> None:
        self._shape, self._rows = sound.shape, sound.reshape(-1, sound.shape[-1])
        self._rate, self._max_gain_db, self._seed = sample_rate, max_gain_db, seed
        self._means: dict[str, Means] = {}
        self._made: dict[str, tuple[float, Tensor]] = {}
        self._gain: SmoothGain | None = None

    def __call__(self, recipe: Recipe) -> Tensor:
        sound = (
            self._input(recipe) if recipe.moves is None else self._gain_for(recipe)(recipe.moves)
        )
        return sound.reshape(self._shape)

    def free_moves(self, recipe: Recipe) -> tuple[Tensor, Iterable[Tensor]]:
        """Those that change nothing, and others to try after a stall."""
        gain = self._gain_for(recipe)
        return gain.start, gain.fades()

    def means(self, recipe: Recipe, kind: str) -> Means:
        sound, wanted = self._input(recipe, kind), recipe.settings[kind].means
        known = self._means.get(kind)
        if known is None or type(known) is not wanted or known.sound is not sound:
            known = self._means[kind] = wanted(sound, self._rate, self._max_gain_db, self._seed)
            self._made.pop(kind, None)
        return known

    def describe(self, recipe: Recipe) -> list[str]:
        words = [self.means(recipe, kind).describe(recipe.amount(kind)) for kind in recipe.kinds()]
        if recipe.moves is not None and recipe.moves.any():
            words.append("applied a smooth gain over time and frequency")
        return words

    @torch.no_grad()
    def _input(self, recipe: Recipe, until: str | None = None) -> Tensor:
        """What the kinds before this one leave."""
        if not (used := recipe.kinds(until)):
            return self._rows
        kind = used[-1]
        means, amount = self.means(recipe, kind), recipe.amount(kind)
        if kind not in self._made or self._made[kind][0] != amount:
            self._made[kind] = amount, means(amount)
        return self._made[kind][1]

    def _gain_for(self, recipe: Recipe) -> SmoothGain:
        sound = self._input(recipe)
        if self._gain is None or self._gain.waveform is not sound:
            self._gain = SmoothGain(sound, self._rate, self._max_gain_db)
        return self._gain
