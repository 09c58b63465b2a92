"""Solving a few equations in many unknowns, by Gauss-Newton steps within a trust region.

Each step is the smallest that the linearised equations allow. Errors are in margins: an equation
holds once its error lies within ±1.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, cycle, tee
from operator import attrgetter
from typing import NamedTuple, TypeAlias

import torch
from torch import Tensor

from timbre_torch.synthesis.running import gradient, noise_like

Equations: TypeAlias = Callable[[Tensor], Sequence[Tensor]]

AIM = 0.5  # margins; the rest is left for rounding and saving
_FIRST_RADIUS = 4.0
# A descent has stalled once so many steps have not cut the cost to this share.
_PATIENCE, _PROGRESS = 7, 0.98
_GUESSES_FOLLOWED = 5


class Point(NamedTuple):
    position: Tensor
    errors: Tensor
    """In float64 on the CPU, like all the small algebra."""
    cost: float

    @property
    def worst(self) -> float:
        return float(self.errors.abs().max())


def solve(
    equations: Equations,
    start: Tensor,
    guesses: Iterable[Tensor],
    firm: Tensor,
    generator: torch.Generator,
) -> Iterator[Point]:
    """The best point so far, after each evaluation, until all equations hold.

    Where they conflict, those flagged as `firm` win. A feature such as the attack time jumps, which
    traps a search that only goes downhill. So after a stall the search goes on from the best of the
    `guesses`, and then from random points near the best so far.
    """
    first_descent = _descend(equations, start, firm, bold=False)
    best = next(first_descent)

    def attempts() -> Iterator[Iterator[Point]]:
        yield chain([best], first_descent)
        # One copy each: the scan passes its points on, and the ranking reads them afterwards.
        scan, scanned = tee(_evaluate(equations, guess, firm)[0] for guess in guesses)
        yield scan
        for point in sorted(scanned, key=attrgetter("cost"))[:_GUESSES_FOLLOWED]:
            yield _descend(equations, point.position, firm, bold=False)
        yield _descend(equations, best.position, firm, bold=True)
        for bold in cycle([True, False]):
            yield _descend(equations, best.position + noise_like(start, generator), firm, bold)

    for attempt in attempts():
        for point in attempt:
            if _is_better(point, best):
                best = point
            yield best
            if best.worst <= AIM:
                return
        if best.worst <= 1:
            return


def _is_better(point: Point, best: Point) -> bool:
    if min(point.worst, best.worst) <= 1:
        return point.worst < best.worst
    # A change that hardly helps is not worth what it does to the sound.
    return point.cost < _PROGRESS * best.cost


def _descend(equations: Equations, position: Tensor, firm: Tensor, bold: bool) -> Iterator[Point]:
    """Every point tried until the descent stalls. A bold one goes on from a worse point too."""
    here, slopes = _evaluate(equations, position, firm)
    yield here
    radius, idle, record, jacobian = _FIRST_RADIUS, 0, here.cost, None
    while idle < _PATIENCE:
        jacobian = slopes() if jacobian is None else jacobian
        weights = _weights(here.errors, firm)
        excess = here.errors - here.errors.clamp(-AIM / 2, AIM / 2)
        step = _smallest_step(weights[:, None] * jacobian, weights * excess, radius)
        if not (length := float(step.norm())) > 0:
            return
        position = here.position + step.view_as(position).to(position)
        trial, slopes = _evaluate(equations, position, firm)
        yield trial

        gained = here.cost - trial.cost
        promised = here.cost - _cost(here.errors + jacobian @ step, firm)
        accepted = gained > 0 or (bold and math.isfinite(gained))
        # However little it gains, a step that only the radius held back is no sign of a stall.
        held_back = length > radius / 2 and abs(gained - promised) < promised / 10
        if gained > max(promised, 0) / 2:
            radius = max(radius, (3 if held_back else 1.5) * length)
        elif not accepted:
            radius = length / 3
        elif gained <= 0 and trial.errors @ here.errors < 0:
            radius = max(length / 2, 1)
        if accepted:
            here, jacobian = trial, None
        if here.cost < _PROGRESS * record:
            idle, record = 0, here.cost
        elif not held_back:
            idle += 1


def _evaluate(
    equations: Equations, position: Tensor, firm: Tensor
) -> tuple[Point, Callable[[], Tensor]]:
    """A point, and a function for its Jacobian, which a rejected point never needs."""
    variable = position.detach().requires_grad_()
    rows = equations(variable)
    errors = torch.tensor([row.item() for row in rows], dtype=torch.float64, device="cpu")
    errors = errors.nan_to_num(torch.inf, torch.inf, -torch.inf)

    def slopes() -> Tensor:
        gradients = [gradient(row, variable, keep=True).flatten() for row in rows]
        return torch.stack(gradients).nan_to_num(0, 0, 0).cpu().double()

    return Point(position, errors, _cost(errors, firm)), slopes


def _cost(errors: Tensor, firm: Tensor) -> float:
    """Far from its target, an equation that is not firm pulls with a constant force (Huber)."""
    size = errors.abs()
    return float(torch.where(firm | (size < 1), size.square(), 2 * size - 1).sum())


def _weights(errors: Tensor, firm: Tensor) -> Tensor:
    """Those under which least squares descends `_cost`."""
    return errors.abs().clamp_min(1).rsqrt().masked_fill(firm, 1)


def _smallest_step(jacobian: Tensor, errors: Tensor, radius: float) -> Tensor:
    """The Levenberg-Marquardt step with the least damping that keeps it within the radius."""
    if not (errors.isfinite().all() and jacobian.any()):
        return torch.zeros_like(jacobian[0])
    left, values, right = torch.linalg.svd(jacobian, full_matrices=False)
    dampings = values[0].square() * torch.logspace(-14, 14, 561).to(values)
    steps = -(errors @ left) * values / (values.square() + dampings[:, None])
    too_long = int((steps.norm(dim=1) > radius).sum())
    step: Tensor = steps[min(too_long, len(steps) - 1)] @ right
    return step
