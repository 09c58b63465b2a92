"""Finding the partials of a slightly stiff string in power spectra (Eq. 2).

Partial h lies at ``f0 * h * sqrt(1 + stiffness * h**2)``. Spectra have shape (item, frame, bin),
pitches (item, frame, 1) and stiffnesses (item, 1, 1). `spacing` is the hertz between bins.
"""

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.dsp.arithmetic import TINY, nonzero, weighted_mean
from timbre_torch.dsp.decisions import neighbours, vertex

_MOST_DETUNING, _MOST_STIFFNESS, _GRID = 5.0, 1e-3, 21
_GOOD_FIT = 1e-3  # the relative error of the partials' frequencies
_LEAST_GAIN = 1.01  # in energy, for which a string counts as stiff
# A partial may lie this many hertz, plus this share of its frequency, from its place in the model.
_LEEWAY, _RELATIVE_LEEWAY, _MOST_LEEWAY = 15.0, 0.01, 120.0
# Peaks 100 dB below the frame's highest, or on a flat spectrum, would be those of rounding noise.
_FLOOR, _LEAST_BEND = 1e-10, 1e-2


def stretched(numbers: Tensor, stiffness: Tensor) -> Tensor:
    """The frequencies of the partials over f0."""
    return numbers * (1 + stiffness * numbers.square()).sqrt()


def search(power: Tensor, f0: Tensor, numbers: Tensor, spacing: float) -> tuple[Tensor, Tensor]:
    """On a grid, the pitch of each frame and the one stiffness that explain most energy."""
    steps = torch.arange(_GRID, dtype=power.dtype, device=power.device) / (_GRID - 1)
    detunings, stiffnesses = _MOST_DETUNING * (2 * steps - 1), _MOST_STIFFNESS * steps
    ratios = stretched(numbers[:, None], stiffnesses) / spacing
    energies, choices = ops.best_detunings(power, f0, detunings=detunings, ratios=ratios)
    totals = energies.sum(1, keepdim=True)
    highest, index = totals.max(-1, keepdim=True)
    index = index * (highest > _LEAST_GAIN * totals[..., :1])
    chosen = choices.gather(-1, index.expand_as(f0))
    return f0 + detunings[chosen], stiffnesses[index]


def nearest_peaks(
    power: Tensor, expected: Tensor, f0: Tensor, spacing: float
) -> tuple[Tensor, Tensor]:
    """The frequency and amplitude of the highest peak near each expected frequency.

    Both come from a parabola through the logarithms. Without a peak, the amplitude is 0.
    """
    leeway = torch.minimum(_LEEWAY + _RELATIVE_LEEWAY * expected, f0 / 3)
    centers, leeways = (expected.detach() / spacing).round(), leeway.detach() / spacing
    reach = round(_MOST_LEEWAY / spacing)
    highest, index = ops.highest_nearby(power.detach(), centers, leeways, reach=reach)

    floor = ops.add_floor(_FLOOR * power.detach().amax(-1, keepdim=True), TINY)
    levels = torch.stack(neighbours(power, index))
    before, at, after = (levels.clamp_min(TINY).log() / 2).unbind()
    found = (at >= before) & (at >= after) & (2 * at - before - after > _LEAST_BEND)
    found = found & (highest > floor)
    offset, level = vertex(before * found, at * found, after * found)
    return torch.where(found, (index + offset) * spacing, expected), level.exp() * found


def refine(
    frequencies: Tensor, energies: Tensor, numbers: Tensor, stiffness: Tensor
) -> tuple[Tensor, Tensor]:
    """Pitch and stiffness between the points of the grid, by least squares on the peaks."""
    pitches = frequencies / stretched(numbers, stiffness)
    errors = pitches / nonzero(weighted_mean(pitches, energies)) - 1
    # Frames that fit the model badly, as at an onset, count for less.
    weights = energies / (1 + weighted_mean(errors.square(), energies) / _GOOD_FIT**2)
    weights = weights / nonzero(weights.sum((1, 2), keepdim=True))
    leverage = numbers.square() / (2 + 2 * stiffness * numbers.square())
    leverage = leverage - weighted_mean(leverage, energies)
    # The damping leaves the stiffness alone where one partial has all the energy.
    damped = (weights * leverage.square()).sum((1, 2), keepdim=True) + 0.1
    stiffness = stiffness + (weights * leverage * errors).sum((1, 2), keepdim=True) / damped
    # A harmonic sound may come out a little below 0, but the partials must stay in order.
    stiffness = stiffness.clamp_min(-0.25 / len(numbers) ** 2)
    return weighted_mean(frequencies / stretched(numbers, stiffness), energies), stiffness
