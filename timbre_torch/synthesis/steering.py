"""Changing a sound until its features reach targets."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import torch
from torch import Tensor

from timbre_torch.core.checks import check_flag, check_names, check_range, suggest
from timbre_torch.core.defaults import MAX_GAIN_DB, STEPS, TOLERANCE
from timbre_torch.psychoacoustics.loudness.matching import keeping_loudness
from timbre_torch.psychoacoustics.loudness.model import Loudness
from timbre_torch.synthesis.gain import SmoothGain
from timbre_torch.synthesis.outputs import AnyAnalyser, Outputs, as_numbers, check_usable, reader
from timbre_torch.synthesis.running import (
    audible,
    own_copy,
    own_generator,
    own_sound,
    rate_of,
    running,
    seeded,
)
from timbre_torch.synthesis.solver import solve


@dataclass(frozen=True, eq=False, kw_only=True)
class Steering:
    """The result of `steer`. Printing it gives a table. The dicts go from name to number."""

    waveform: Tensor = field(repr=False)
    """The sound that came nearest."""
    parameters: Tensor | None = field(repr=False)
    """Those of the caller's synthesiser, if there was one."""
    before: dict[str, float]
    targets: dict[str, float]
    """The held features too, at their values before."""
    margins: dict[str, float]
    """How far from its target each feature may lie, in its own unit."""
    after: dict[str, float]
    reasons: dict[str, str] = field(default_factory=dict)
    """For each feature that was missed, why."""
    changes: tuple[str, ...] = ()
    """What was done to the sound, in words."""

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update({"reasons": {}} | state)  # the first release had none

    @property
    def missed(self) -> tuple[str, ...]:
        """The features that lie outside their margins, or only read as if they were inside."""
        return tuple(
            name
            for name, target in self.targets.items()
            if name in self.reasons or not abs(self.after[name] - target) <= self.margins[name]
        )

    @property
    def reached(self) -> bool:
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
    synthesiser: Callable[[Tensor], Tensor] | None = None,
    max_gain_db: float = MAX_GAIN_DB,
    match_loudness: bool | Loudness = False,
    sample_rate: float | None = None,
    steps: int = STEPS,
    seed: int = 0,
    progress: bool = True,
) -> Steering:
    """Change a sound until some features reach their targets, while others stay as they are.

    A target that is missed gives a `RuntimeWarning`, and the nearest sound that was found.

    Args:
        analyser: A layer, or any differentiable function of a waveform.
        start: The waveform (time,). With a `synthesiser`, its first parameters instead.
        targets: From the name of a summary feature, or of an output that is one number, to a value.
        hold: The names of features to keep.
        tolerance: The error allowed, as a share of each target. For a target of 0, it is a share
            of the value before.
        margins: The error allowed for some features, in their own units, in place of `tolerance`.
        synthesiser: A differentiable function from a tensor of parameters to a waveform. By
            default, a smooth gain over time and frequency acts on `start`.
        max_gain_db: The most that this gain boosts or cuts, apart from the overall level.
        match_loudness: Give every sound the highest loudness of the first, as `match_loudness`
            does. That takes the analyser's `full_scale_db`; or pass a `Loudness` of your own.
        sample_rate: Needed for the gain if the analyser has no such attribute.
        steps: The most sounds to try.
        seed: For fresh starts after a stall, and for any noise in the synthesiser or analyser.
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
    given_margins = _check_margins(margins or {}, names)
    read = reader(analyser, names)

    with running("steer", steps, seed, progress) as bar:
        render: Callable[[Tensor], Tensor]
        if synthesiser is None:
            gain = SmoothGain(
                audible(own_sound(start)), rate_of(analyser, sample_rate), max_gain_db
            )
            first, render, guesses = gain.start, gain, gain.fades()
        else:
            first, render, guesses = own_copy("start", start), synthesiser, iter(())
        if isinstance(match_loudness, Loudness) or check_flag("match_loudness", match_loudness):
            loudness = _loudness_for(match_loudness, analyser, sample_rate)
            with seeded(seed, first.device):
                render = _followed_by(render, keeping_loudness(render(first).detach(), loudness))
        # Parameters may be in hertz or in seconds, so each moves in proportion to its size.
        units = (first.abs() / 10).masked_fill(first == 0, 1)

        def listen(moves: Tensor) -> tuple[Tensor, Outputs]:
            with seeded(seed, first.device):
                sound = render(first + units * moves)
                return sound, read(sound)

        origin = torch.zeros_like(first)
        before = _floats(check_usable(listen(origin.clone().requires_grad_())[1]))
        goals = wanted | {name: before[name] for name in held}
        allowed = {name: tolerance * abs(goals[name] or before[name] or 1) for name in names}
        allowed |= given_margins

        def errors(moves: Tensor) -> list[Tensor]:
            values = zip(names, as_numbers(listen(moves)[1]), strict=True)
            return [(value - goals[name]) / allowed[name] for name, value in values]

        firm = torch.tensor([name in held for name in names], device="cpu")
        for best in islice(solve(errors, origin, guesses, firm, own_generator(seed)), steps):
            bar.set_postfix_str(f"{best.worst:.3g} margins off", refresh=False)
            bar.update()
        sound, outputs = listen(best.position)

    result = Steering(
        waveform=sound.detach(),
        parameters=None if synthesiser is None else first + units * best.position,
        before=before,
        targets=goals,
        margins=allowed,
        after=_floats(outputs),
    )
    if not result.reached:
        result.reasons.update(dict.fromkeys(result.missed, "no nearer sound was found"))
        warnings.warn(f"out of reach in {steps} steps:\n{result}", RuntimeWarning, stacklevel=2)
    return result


def _loudness_for(given: object, analyser: AnyAnalyser, sample_rate: float | None) -> Loudness:
    if isinstance(given, Loudness):
        return given
    stages = analyser.modules() if isinstance(analyser, torch.nn.Module) else ()
    levels = (getattr(stage, "full_scale_db", None) for stage in stages)
    level = next((level for level in levels if level is not None), None)
    return Loudness(rate_of(analyser, sample_rate), full_scale_db=level)


def _followed_by(
    first: Callable[[Tensor], Tensor], second: Callable[[Tensor], Tensor]
) -> Callable[[Tensor], Tensor]:
    return lambda values: second(first(values))


def _floats(outputs: Outputs) -> dict[str, float]:
    return {name: value.item() for name, value in zip(outputs, as_numbers(outputs), strict=True)}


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


def _check_margins(margins: Mapping[str, float], names: list[str]) -> dict[str, float]:
    for name in margins:
        if name not in names:
            raise ValueError(f"margins: {name!r} is neither set nor held{suggest(name, names)}")
    return {
        name: check_range(f"the margin of {name!r}", margin, 1e-30)
        for name, margin in margins.items()
    }
