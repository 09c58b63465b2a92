"""A series of sounds along one feature."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor

from timbre_torch.core.checks import check_range
from timbre_torch.core.defaults import TOLERANCE
from timbre_torch.psychoacoustics.loudness.model import Loudness
from timbre_torch.synthesis.outputs import AnyAnalyser
from timbre_torch.synthesis.steering import Steering, steer

# Of the gap to the nearest other value. Steps that should be equal then differ by at most 15 %.
_SHARE_OF_GAP = 0.034


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """The result of `steer_series`. Printing it gives a table."""

    name: str
    """The feature that varies."""
    results: tuple[Steering, ...]
    """The result of `steer` for each value."""

    @property
    def waveforms(self) -> tuple[Tensor, ...]:
        """The sounds, in the order of the values."""
        return tuple(result.waveform for result in self.results)

    @property
    def reached(self) -> bool:
        """Whether every sound has its value, and keeps what was held."""
        return all(result.reached for result in self.results)

    def __str__(self) -> str:
        lines = [f"sound {'target':>11} {'after':>11}  {self.name}"]
        for number, result in enumerate(self.results, 1):
            outcome = "reached" if result.reached else f"missed: {why_missed(result)}"
            target, after = result.targets[self.name], result.after[self.name]
            lines.append(f"{number:5} {target:11.5g} {after:11.5g}  {outcome}")
        return "\n".join(lines)


def why_missed(result: Steering) -> str:
    return "; ".join(f"{name}: {reason}" for name, reason in result.reasons.items())


def steer_series(
    analyser: AnyAnalyser,
    start: Tensor,
    name: str,
    values: Iterable[float | Tensor],
    *,
    hold: Sequence[str] = (),
    tolerance: float = TOLERANCE,
    margins: Mapping[str, float] | None = None,
    match_loudness: bool | Loudness = True,
    **options: Any,
) -> Series:
    """Give one feature of a sound each of several values, while others and loudness stay.

    Each sound is steered from `start`, so errors do not add up. Values that are missed give one
    `RuntimeWarning`, and the nearest sounds that were found for any of the values. So the series
    stays in order, but values that are out of reach may share one sound.

    Args:
        analyser: A layer, or any differentiable function of a waveform.
        start: The waveform (time,).
        name: The feature that varies.
        values: Its targets: two or more that differ, in any order.
        hold: The names of features to keep.
        tolerance: The error allowed, as a fraction of each target. Where values lie close together
            it is less, so that the sounds keep their order and their spacing.
        margins: The error allowed for some features, in their own units, in place of `tolerance`.
        match_loudness: Give every sound the maximum loudness of `start`.
        options: Any other options of `steer`.

    Example:
        >>> import torch
        >>> from timbre_torch import AuditoryModel
        >>> noise, name = torch.randn(4000), "spectral_centroid"
        >>> series = steer_series(AuditoryModel(8000), noise, name, [18, 20])
        >>> [round(result.after[name]) for result in series.results]
        [18, 20]
    """
    targets, results = _check_values(values), []
    tolerance = check_range("tolerance", tolerance, 1e-6, 1)
    for target in targets:
        widest = _SHARE_OF_GAP * min(abs(other - target) for other in targets if other != target)
        margin = min(widest, tolerance * abs(target)) or widest
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "out of reach", RuntimeWarning)
            result = steer(
                analyser,
                start,
                {name: target},
                hold=hold,
                tolerance=tolerance,
                margins={name: margin, **(margins or {})},
                match_loudness=match_loudness,
                **options,
            )
        results.append(result)
    series = Series(name=name, results=tuple(_nearest(one, results, name) for one in results))
    if not series.reached:
        warnings.warn(f"out of reach:\n{series}", RuntimeWarning, stacklevel=2)
    return series


def _nearest(result: Steering, results: Sequence[Steering], name: str) -> Steering:
    """Where a value was missed, the search for another value may have come nearer to it."""
    target = result.targets[name]
    if abs(result.after[name] - target) <= result.margins[name]:
        return result
    other = min([result, *results], key=lambda one: abs(one.after[name] - target))
    reasons = other.reasons | {name: result.reasons[name]}
    return replace(other, targets=result.targets, margins=result.margins, reasons=reasons)


def _check_values(values: object) -> list[float]:
    given = values.tolist() if isinstance(values, Tensor) else values
    numbers = [
        check_range("each of values", one.item() if isinstance(one, Tensor) else one, -1e30, 1e30)
        for one in (given if isinstance(given, Iterable) else [given])
    ]
    if len(set(numbers)) < max(2, len(numbers)):
        raise ValueError(f"values must be two or more numbers that differ, got {numbers}")
    return numbers
