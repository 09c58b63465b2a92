"""Reading spectra at scattered bins, for the pitch and the partials. A job is one frame."""

import numpy as np
import torch
from torch import Tensor

from timbre_torch.dsp import arithmetic
from timbre_torch.ops.cpu.runtime.arithmetic import (
    HALF,
    ONE,
    TWO,
    ZERO,
    Array,
    Scalar,
    at_least,
    largest,
    single,
)
from timbre_torch.ops.cpu.runtime.compiling import inline, kernel
from timbre_torch.ops.cpu.runtime.threads import run

_TINY = single(arithmetic.TINY)


def loudness(spectra: Tensor, *, bins: Tensor, blend: Tensor, floor: float) -> Tensor:
    rows = spectra.flatten(0, 1)
    result = spectra.new_empty(len(rows), bins.shape[1])
    run(take_loudness, len(rows), rows, _inside(bins, rows), blend, floor**2, result)
    return result.view(*spectra.shape[:2], -1)


def loudness_backward(
    slopes: Tensor, spectra: Tensor, *, bins: Tensor, blend: Tensor, floor: float
) -> list[Tensor]:
    rows, gradient = spectra.flatten(0, 1), spectra.new_zeros(spectra.shape)
    tables = _inside(bins, rows), blend, floor**2
    run(spread_loudness, len(rows), rows, *tables, slopes.flatten(0, 1), gradient.flatten(0, 1))
    return [gradient]


def best_detunings(
    power: Tensor, f0: Tensor, *, detunings: Tensor, ratios: Tensor
) -> tuple[Tensor, Tensor]:
    shape = (*power.shape[:2], ratios.shape[1])
    energies, choices = power.new_empty(shape), power.new_empty(shape, dtype=torch.int64)
    pitches = (f0 + detunings).clamp_min(0)
    rows = [x.flatten(0, 1) for x in (power, pitches, energies, choices)]
    run(try_detunings, len(rows[0]), ratios, *rows)
    return energies, choices


def highest_nearby(
    power: Tensor, centers: Tensor, leeways: Tensor, *, reach: int
) -> tuple[Tensor, Tensor]:
    heights = centers.new_empty(centers.shape)
    places = centers.new_empty(centers.shape, dtype=torch.int64)
    rows = [x.flatten(0, 1) for x in (power, centers, leeways, heights, places)]
    run(find_highest, len(rows[0]), reach, *rows)
    return heights, places


def _inside(bins: Tensor, rows: Tensor) -> Tensor:
    """A kernel checks no index."""
    return bins.clamp(0, rows.shape[1] - 1)


@inline
def _sample(spectrum: Array, bins: Array, blend: Array, sampled: Array) -> Scalar:
    """Interpolate, and return the peak to divide by."""
    for k in range(len(sampled)):
        total = ZERO
        for tap in range(4):
            total += spectrum[np.uint64(bins[tap, k])] * blend[tap, k]
        sampled[k] = at_least(total, ZERO)
    top = largest(sampled)
    return ONE if top <= _TINY else top


@inline
def _gain(lifted: Scalar) -> Scalar:
    """``lifted ** -0.75``."""
    root = np.sqrt(lifted)
    return ONE / (root * np.sqrt(root))


@kernel
def take_loudness(
    start: int, stop: int, spectra: Array, bins: Array, blend: Array, floor: Scalar, result: Array
) -> None:
    for job in range(start, stop):
        row = result[job]
        scale = ONE / _sample(spectra[job], bins, blend, row)
        for k in range(len(row)):
            relative = row[k] * scale
            row[k] = relative * relative * _gain(relative * relative + floor)


@kernel
def spread_loudness(
    start: int,
    stop: int,
    spectra: Array,
    bins: Array,
    blend: Array,
    floor: Scalar,
    slopes: Array,
    gradient: Array,
) -> None:
    count = bins.shape[1]
    sampled, to_relative = np.empty(count, np.float32), np.empty(count, np.float32)
    for job in range(start, stop):
        top, to_top, ties = _sample(spectra[job], bins, blend, sampled), ZERO, ZERO
        for k in range(count):
            relative = sampled[k] / top
            lifted = relative * relative + floor
            bend = TWO - single(1.5) * relative * relative / lifted
            to_relative[k] = slopes[job, k] * relative * _gain(lifted) * bend
            to_top -= to_relative[k] * relative
            ties += ONE if sampled[k] == top else ZERO
        for k in range(count):
            slope = (to_relative[k] + (to_top / ties if sampled[k] == top else ZERO)) / top
            for tap in range(4):
                gradient[job, np.uint64(bins[tap, k])] += slope * blend[tap, k]


@kernel
def try_detunings(
    start: int,
    stop: int,
    ratios: Array,
    power: Array,
    pitches: Array,
    energies: Array,
    choices: Array,
) -> None:
    bins, count = power.shape[1], pitches.shape[1]
    totals = np.empty(count, np.float32)
    for job in range(start, stop):
        spectrum, pitch = power[job], pitches[job]
        for stiffness in range(ratios.shape[1]):
            for k in range(count):
                totals[k] = ZERO
            for partial in range(ratios.shape[0]):
                ratio = ratios[partial, stiffness]
                for k in range(count):
                    place = ratio * pitch[k] + HALF
                    if ZERO <= place < single(bins):  # NaN is not
                        totals[k] += spectrum[np.uint32(place)]
            best = 0
            for k in range(1, count):
                if totals[k] > totals[best] or totals[k] != totals[k]:
                    best = k
            energies[job, stiffness], choices[job, stiffness] = totals[best], best


@kernel
def find_highest(
    start: int,
    stop: int,
    reach: int,
    power: Array,
    centers: Array,
    leeways: Array,
    heights: Array,
    places: Array,
) -> None:
    last = power.shape[1] - 1
    for job in range(start, stop):
        for partial in range(centers.shape[1]):
            center, leeway = centers[job, partial], leeways[job, partial]
            height, place = ZERO, 0
            if leeway >= ZERO and abs(center) < last + reach:  # NaN is not
                steps = reach if leeway > reach else int(leeway)
                for k in range(max(int(center) - steps, 1), min(int(center) + steps + 1, last)):
                    if power[job, k] > height or power[job, k] != power[job, k]:
                        height, place = power[job, k], k
            heights[job, partial], places[job, partial] = height, place
