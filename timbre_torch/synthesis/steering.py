"""Changing a sound until its features reach targets."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import torch
from torch import Tensor

from timbre_torch.core.checks import check_choice, check_flag, check_names, check_range, suggest
from timbre_torch.core.defaults import MAX_GAIN_DB, STEPS, TOLERANCE
from timbre_torch.psychoacoustics.loudness.matching import keeping_loudness
from timbre_torch.psychoacoustics.loudness.model import Loudness
from timbre_torch.synthesis.means.qualities import CHOICES, choose
from timbre_torch.synthesis.outputs import AnyAnalyser, Outputs, as_numbers, check_usable, reader
from timbre_torch.synthesis.running import (
    audible,
    own_copy,
    own_sound,
    rate_of,
    running,
    seeded,
)
from timbre_torch.synthesis.searching.goals import Goal, Heard, Judge
from timbre_torch.synthesis.searching.recipes import Recipe, Synthesiser, Workshop
from timbre_torch.synthesis.searching.search import Search

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False, kw_only=True)
class Steering:
    """The result of `steer`. Printing it gives a table. The dicts go from name to number."""

    waveform: Tensor = field(repr=False)
    """The sound that came nearest."""
    parameters: Tensor | None = field(repr=False)
    """The parameters of the caller's synthesiser, if there was one."""
    before: dict[str, float]
    """Each feature's value in the original."""
    targets: dict[str, float]
    """Each feature's target. That of a held feature is its value before."""
    margins: dict[str, float]
    """How far from its target each feature may lie, in its own unit."""
    after: dict[str, float]
    """Each feature's value in `waveform`."""
    reasons: dict[str, str] = field(default_factory=dict)
    """For each feature that was missed, why."""
    changes: tuple[str, ...] = ()
    """What was done to the sound, in words."""

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update({"reasons": {}} | state)  # the first release had none

    @property
    def missed(self) -> tuple[str, ...]:
        """The features that lie outside their margins, or failed a check of the result."""
        return tuple(
            name
            for name, target in self.targets.items()
            if name in self.reasons or not abs(self.after[name] - target) <= self.margins[name]
        )

    @property
    def reached(self) -> bool:
        """Whether no feature was missed."""
        return not self.missed

    def __str__(self) -> str:
        width = max(map(len, ["feature", *self.targets]))
        lines = [f"{'feature':{width}} {'before':>11} {'target':>11} {'after':>11}"]
        for name, target in self.targets.items():
            numbers = (f"{value:11.5g}" for value in (self.before[name], target, self.after[name]))
            met = "held" if target == self.before[name] else "reached"
            outcome = "missed" if name in self.missed else met
            lines.append(f"{name:{width}} {' '.join(numbers)}  {outcome}")
        return "\n".join(lines)


def steer(
    analyser: AnyAnalyser,
    start: Tensor,
    targets: Mapping[str, float | Tensor],
    *,
    hold: Sequence[str] = (),
    tolerance: float = TOLERANCE,
    margins: Mapping[str, float] | None = None,
    means: Mapping[str, str] | None = None,
    synthesiser: Callable[[Tensor], Tensor] | None = None,
    max_gain_db: float = MAX_GAIN_DB,
    match_loudness: bool | Loudness = False,
    sample_rate: float | None = None,
    steps: int = STEPS,
    seed: int = 0,
    progress: bool = True,
) -> Steering:
    """Change a sound until some features reach their targets, while others stay as they are.

    Each feature is moved by processing that suits it, such as modulation for roughness. A target
    counts as reached only if the value survives inaudible changes of the sound, and simpler
    measures agree. A missed target gives a `RuntimeWarning` with the reason, and the nearest sound
    that was found.

    Args:
        analyser: A layer, or any differentiable function of a waveform.
        start: The waveform (time,). With a `synthesiser`, its initial parameters instead.
        targets: A dict from name to value. A name is that of a summary feature, or of an output
            that is one number.
        hold: The names of features to keep.
        tolerance: The error allowed, as a fraction of each target. For a target of 0, it is a
            fraction of the value before.
        margins: The error allowed for some features, in their own units, in place of `tolerance`.
        means: A dict from a feature's name to its processing: ``"tilt"``, ``"envelope"``,
            ``"modulation"``, ``"flutter"``, ``"tremolo"``, ``"noise"``, ``"partials"``, ``"pitch"``
            or ``"gain"``. By default the name decides, and an unknown one gets the gain, which is
            smooth over time and frequency.
        synthesiser: A differentiable function from a tensor of parameters to a waveform. Its
            parameters are then steered, and no processing is applied.
        max_gain_db: The most that the tilt, the envelope or the gain boosts or cuts, apart from
            the overall level.
        match_loudness: Keep the maximum loudness of the original, instead of its RMS. True uses the
            analyser's `full_scale_db`. You can also pass a `Loudness` of your own.
        sample_rate: Needed without a `synthesiser` if the analyser has no such attribute.
        steps: The most sounds to try.
        seed: The seed for added noise, the inaudible changes and restarts, and for any noise in
            the synthesiser or analyser.
        progress: Show a bar on a terminal or in a notebook.

    Example:
        >>> from timbre_torch import AuditoryModel
        >>> result = steer(AuditoryModel(8000), torch.randn(4000), {"spectral_centroid": 20})
        >>> result.reached, round(result.after["spectral_centroid"])
        (True, 20)
    """
    wanted, held = _check_goals(targets, hold)
    names = [*wanted, *held]
    tolerance = check_range("tolerance", tolerance, 1e-6, 1)
    max_gain_db = check_range("max_gain_db", max_gain_db, 0.1, 100)
    given_margins = {
        name: check_range(f"the margin of {name!r}", margin, 1e-30)
        for name, margin in _check_named("margins", margins or None, names).items()
    }
    given_means = {
        name: check_choice(f"the means of {name!r}", kind, CHOICES)
        for name, kind in _check_named("means", means, names).items()
    }
    if given_means and synthesiser is not None:
        raise ValueError("a synthesiser takes the place of the means, so pass only one of the two")
    read = reader(analyser, names)

    with running("steer", steps, seed, progress) as bar:
        maker: Workshop | Synthesiser
        rate: float | None
        if synthesiser is None:
            first, rate = audible(own_sound(start)), rate_of(analyser, sample_rate)
            maker = Workshop(first, rate, max_gain_db, seed)
        else:
            first, rate = own_copy("start", start), _rate_if_known(analyser, sample_rate)
            maker = Synthesiser(synthesiser, first)
        make: Callable[[Recipe], Tensor] = maker
        if isinstance(match_loudness, Loudness) or check_flag("match_loudness", match_loudness):
            loudness = _loudness_for(match_loudness, analyser, sample_rate)
            with seeded(seed, first.device):
                make = _followed_by(maker, keeping_loudness(maker(Recipe({})).detach(), loudness))

        def render(recipe: Recipe) -> Tensor:
            with seeded(seed, first.device):
                return make(recipe)

        def listen(sound: Tensor) -> Outputs:
            with seeded(seed, first.device):
                return dict(zip(names, as_numbers(read(sound)), strict=True))

        if synthesiser is None:
            sound = first.clone().requires_grad_()
        else:
            sound = render(Recipe({}, torch.zeros_like(first).requires_grad_()))
        before = {name: value.item() for name, value in check_usable(listen(sound)).items()}
        aims = wanted | {name: before[name] for name in held}
        allowed = {name: tolerance * abs(aims[name] or before[name] or 1) for name in names}
        allowed |= given_margins
        qualities = choose(names, held, given_means) if synthesiser is None else {}
        goals = [
            Goal(name, before[name], aims[name], allowed[name], name in held, qualities.get(name))
            for name in names
        ]

        judge = Judge(listen, Heard(sound.detach(), before), rate, seed)
        search = Search(goals, maker, render, listen, judge, bar, steps, seed)
        best = search.run()
        result = Steering(
            waveform=best.heard.sound,
            parameters=maker.parameters(best.recipe) if isinstance(maker, Synthesiser) else None,
            before=before,
            targets=aims,
            margins=allowed,
            after=dict(best.heard.values),
            reasons=search.reasons(best),
            changes=tuple(maker.describe(best.recipe)) if isinstance(maker, Workshop) else (),
        )
    if not result.reached:
        why = "".join(f"\n{name}: {reason}" for name, reason in result.reasons.items())
        warnings.warn(f"out of reach:\n{result}{why}", RuntimeWarning, stacklevel=2)
    return result


def _rate_if_known(analyser: AnyAnalyser, sample_rate: float | None) -> float | None:
    return getattr(analyser, "sample_rate", None) or sample_rate


def _loudness_for(given: object, analyser: AnyAnalyser, sample_rate: float | None) -> Loudness:
    if isinstance(given, Loudness):
        return given
    stages = analyser.modules() if isinstance(analyser, torch.nn.Module) else ()
    levels = (getattr(stage, "full_scale_db", None) for stage in stages)
    level = next((level for level in levels if level is not None), None)
    return Loudness(rate_of(analyser, sample_rate), full_scale_db=level)


def _followed_by(
    first: Callable[[Recipe], Tensor], second: Callable[[Tensor], Tensor]
) -> Callable[[Recipe], Tensor]:
    return lambda values: second(first(values))


def _check_goals(
    targets: Mapping[str, float | Tensor], hold: Sequence[str]
) -> tuple[dict[str, float], list[str]]:
    if not isinstance(targets, Mapping) or not targets:
        raise ValueError(f"targets must map one or more names to values, got {targets!r}")
    held = check_names("hold", hold) if hold else []
    wanted = {}
    for name, target in targets.items():
        if name in held:
            raise ValueError(f"{name!r} cannot both have a target and be held")
        value = target.item() if isinstance(target, Tensor) and target.numel() == 1 else target
        wanted[name] = check_range(f"the target of {name!r}", value, -1e30, 1e30)
    return wanted, held


def _check_named(
    label: str, given: Mapping[str, Value] | None, names: list[str]
) -> dict[str, Value]:
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f"{label} must be a dict with features' names as its keys, got {given!r}")
    for name in given or {}:
        if name not in names:
            raise ValueError(f"{label}: {name!r} is neither set nor held{suggest(name, names)}")
    return dict(given or {})
