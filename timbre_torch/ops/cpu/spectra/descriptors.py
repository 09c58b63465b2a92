"""The sums behind the spectral descriptors. A job is one frame, which is read from memory once."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from timbre_torch.dsp import arithmetic
from timbre_torch.ops.cpu.runtime.arithmetic import (
    HALF,
    LN2,
    ONE,
    TWO,
    ZERO,
    Array,
    Scalar,
    at_least,
    exp2,
    largest,
    log2,
    single,
)
from timbre_torch.ops.cpu.runtime.compiling import inline, kernel
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.running.kernels import Kept
from timbre_torch.ops.spectra.descriptors import DECREASE_FLOOR, SpectralRules

_TINY, _DECREASE_FLOOR = single(arithmetic.TINY), single(DECREASE_FLOOR)
_THREE, _FOUR = single(3), single(4)
# The columns of the table of sums. The last, the divisor of the decrease, is for the way back.
_TOTAL, _MEAN, _SECOND, _THIRD, _FOURTH, _DECREASE, _ROLLOFF = range(7)
_ENERGY, _FLATNESS, _CREST, _CHANGE, _SIZE, _DIVISOR = range(7, 13)
_COLUMNS: dict[str, int | slice] = {
    "moments": slice(_TOTAL, _FOURTH + 1),
    "decrease": _DECREASE,
    "rolloff": _ROLLOFF,
    "energy": _ENERGY,
    "flatness": _FLATNESS,
    "crest": _CREST,
    "change": _CHANGE,
    "size": _SIZE,
}
# The search for the roll-off passes over so many bins at a time.
_LEAP = 32


def frame_sums(
    values: Tensor,
    axis: Tensor,
    floor: Tensor | None,
    *,
    keys: tuple[str, ...],
    rules: SpectralRules,
) -> Any:
    if axis.shape[2] != values.shape[2] or (floor is not None and floor.shape[1] > 1):
        return NotImplemented
    table = values.new_empty(*values.shape[:2], _DIVISOR + 1)
    run(sum_frames, table[..., 0].numel(), *_arguments(values, axis, floor, rules), table)
    return Kept({key: table[..., _COLUMNS[key]].clone() for key in keys}, (table,))


def frame_sums_backward(
    slopes: dict[str, Tensor],
    values: Tensor,
    axis: Tensor,
    floor: Tensor | None,
    *,
    keys: tuple[str, ...],
    rules: SpectralRules,
    kept: tuple[Tensor],
) -> list[Tensor | None]:
    table, weights = kept[0], torch.zeros_like(kept[0])
    for key in keys:
        weights[..., _COLUMNS[key]] = slopes[key]
    to_values = values.new_empty(values.shape)
    to_axis = values.new_empty(values.shape if axis.requires_grad else (1, 1, 0))
    arguments = *_arguments(values, axis, floor, rules), table, weights, to_values, to_axis
    run(spread_over_bins, table[..., 0].numel(), *arguments)
    gradients = [to_values, to_axis.sum_to_size(axis.shape) if axis.requires_grad else None]
    if floor is not None and floor.requires_grad:
        gradients.append(-to_values.sum_to_size(floor.shape))
    return gradients


def _arguments(
    values: Tensor, axis: Tensor, floor: Tensor | None, rules: SpectralRules
) -> tuple[object, ...]:
    items, _, bins = values.shape
    floors = values.new_empty(items, 0) if floor is None else floor[:, 0].expand(items, bins)
    reciprocals = 1 / torch.arange(bins, dtype=values.dtype, device=values.device)
    reciprocals[0] = 0
    numbers = map(float, (rules.share, rules.eps, rules.flatness_floor))
    return values, axis, floors, reciprocals, bool(rules.square), *numbers


@inline
def _load(source: Array, floors: Array, row: Array) -> None:
    if len(floors):
        for k in range(len(row)):
            row[k] = at_least(source[k] - floors[k], ZERO)
    else:
        for k in range(len(row)):
            row[k] = source[k]


@inline
def _reciprocal(scale: Scalar) -> Scalar:
    """Of ``nonzero(scale)``."""
    return ONE if scale <= _TINY else ONE / scale


@inline
def _power(value: Scalar, square: bool) -> Scalar:
    return value * (value if square else ONE)


@inline
def _first_past(row: Array, square: bool, level: Scalar) -> int:
    """Where the running sum passes a level. It is kept in float64, as torch keeps it."""
    running, first = 0.0, 0
    while first + _LEAP < len(row):
        ahead, part = running, row[first : first + _LEAP]
        for k in range(len(part)):
            ahead += _power(part[k], square)
        if single(ahead) > level:
            break
        running, first = ahead, first + _LEAP
    for k in range(first, len(row)):
        running += _power(row[k], square)
        if single(running) > level:
            return k
    return len(row) - 1


@inline
def _sum_of_logarithms(row: Array, scale: Scalar, lift: Scalar) -> Scalar:
    """In pairs, as in the formula."""
    half = len(row) // 2
    upper, total = row[half:], log2(row[2 * half] * scale + lift) if len(row) % 2 else ZERO
    for k in range(half):
        total += log2((row[k] * scale + lift) * (upper[k] * scale + lift))
    return total


@kernel
def sum_frames(
    start: int,
    stop: int,
    values: Array,
    axes: Array,
    floors: Array,
    reciprocals: Array,
    square: bool,
    share: Scalar,
    eps: Scalar,
    flatness_floor: Scalar,
    table: Array,
) -> None:
    _, frames, bins = values.shape
    row, before = np.empty(bins, np.float32), np.empty(bins, np.float32)
    # A stretch starts one frame early, to have the frame before its first.
    for job in range(start - 1 if start % frames else start, stop):
        item, frame = job // frames, job % frames
        axis = axes[item % axes.shape[0], frame % axes.shape[1]]
        _load(values[item, frame], floors[item], row)

        first, others, slopes, energy = row[0], ZERO, ZERO, 0.0
        rest, steps = row[1:], reciprocals[1:]
        for k in range(len(rest)):
            others += rest[k]
            slopes += (rest[k] - first) * steps[k]
        for k in range(bins):
            energy += _power(row[k], square)
        total, divisor = first + others, others + _DECREASE_FLOOR * first
        level = total / single(bins) + eps
        to_relative, to_share = _reciprocal(level), _reciprocal(total)
        crest = (largest(row) + eps) * to_relative
        rolloff = axis[_first_past(row, square, share * single(energy))]

        logarithms = _sum_of_logarithms(row, to_relative, eps * to_relative + flatness_floor)
        mean, squares = ZERO, ZERO
        for k in range(bins):
            weight = row[k] * to_share
            row[k] = weight
            mean += weight * axis[k]
            squares += weight * weight
        norm = np.sqrt(squares)
        to_unit, second, third, fourth, change = _reciprocal(norm), ZERO, ZERO, ZERO, ZERO
        for k in range(bins):
            distance, unit = axis[k] - mean, row[k] * to_unit
            term, step = row[k] * distance * distance, unit - before[k]
            second += term
            third += term * distance
            fourth += term * distance * distance
            change += step * step
            before[k] = unit

        if job >= start:
            sums = table[item, frame]
            sums[_TOTAL], sums[_MEAN] = total, mean
            sums[_SECOND], sums[_THIRD], sums[_FOURTH] = second, third, fourth
            sums[_DECREASE], sums[_DIVISOR] = slopes * _reciprocal(divisor), divisor
            sums[_ROLLOFF], sums[_ENERGY] = rolloff if energy > _TINY else ZERO * energy, energy
            flatness = exp2(logarithms / single(bins)) / (ONE + flatness_floor)
            sums[_FLATNESS], sums[_CREST] = ZERO if level <= _TINY else flatness, crest
            sums[_CHANGE] = HALF * change if frame else ZERO
            sums[_SIZE] = ZERO if total <= _TINY else total * norm


@inline
def _from_moments(row: Array, axis: Array, sums: Array, slopes: Array, to_row: Array) -> Scalar:
    """Start the gradient. Returns the slope of the mean, with its effect on the other moments."""
    mean, scale = sums[_MEAN], _reciprocal(sums[_TOTAL])
    second, third, fourth = slopes[_SECOND], slopes[_THIRD], slopes[_FOURTH]
    first = slopes[_MEAN] - _THREE * third * sums[_SECOND] - _FOUR * fourth * sums[_THIRD]
    level = second * sums[_SECOND] + third * sums[_THIRD] + fourth * sums[_FOURTH]
    to_total = slopes[_TOTAL]
    for k in range(len(row)):
        d = axis[k] - mean
        to_row[k] = (d * (first + d * (second + d * (third + d * fourth))) - level) * scale
        to_row[k] += to_total
    return first


@inline
def _from_decrease(reciprocals: Array, sums: Array, slopes: Array, to_row: Array) -> None:
    slope, harmonic = slopes[_DECREASE] * _reciprocal(sums[_DIVISOR]), ZERO
    decrease = sums[_DECREASE] if sums[_DIVISOR] > _TINY else ZERO
    first = to_row[0]
    for k in range(len(to_row)):
        to_row[k] += slope * (reciprocals[k] - decrease)
        harmonic += reciprocals[k]
    to_row[0] = first - slope * (harmonic + decrease * _DECREASE_FLOOR)


@inline
def _from_peakiness(
    row: Array, eps: Scalar, floor: Scalar, sums: Array, slopes: Array, to_row: Array
) -> None:
    bins = single(len(row))
    level, top = sums[_TOTAL] / bins + eps, largest(row) + eps
    scale, flatness = _reciprocal(level), slopes[_FLATNESS] * sums[_FLATNESS] / bins
    ties, above_floor = ZERO, ZERO
    for k in range(len(row)):
        relative = (row[k] + eps) * scale
        ties += ONE if row[k] + eps == top else ZERO
        above_floor += relative / (relative + floor)
    crest = slopes[_CREST] / ties
    common = (flatness * above_floor + slopes[_CREST] * sums[_CREST]) / bins
    for k in range(len(row)):
        own = flatness / ((row[k] + eps) * scale + floor) + (crest if row[k] + eps == top else ZERO)
        to_row[k] += (own - common) * scale


@inline
def _from_energy(
    row: Array,
    axis: Array,
    square: bool,
    share: Scalar,
    sums: Array,
    slopes: Array,
    short: Array,
    work: Array,
    to_row: Array,
) -> None:
    """With the smooth roll-off, whose steps it leaves in `short`, times their slope."""
    slope = slopes[_ROLLOFF] if sums[_ENERGY] > _TINY else ZERO
    scale, steepness = _reciprocal(sums[_ENERGY]), _FOUR / (ONE - share)
    running, common, higher = 0.0, ZERO, axis[1:]
    for k in range(len(row)):
        running += _power(row[k], square)
        work[k] = single(running) * scale
    for k in range(len(higher)):
        # From the small side, where it is precise, and far from slow subnormal numbers.
        excess = (work[k] - share) * steepness
        small = exp2(at_least(-abs(excess) / LN2, single(-60)))
        large = ONE / (ONE + small)
        short[k] = slope * (small * large if excess > ZERO else large)
        to_running = -slope * steepness * small * large * large * (higher[k] - axis[k])
        common += to_running * work[k]
        work[k] = to_running
    work[len(higher)], short[len(higher)], later, to_energy = ZERO, ZERO, ZERO, slopes[_ENERGY]
    for k in range(len(higher), -1, -1):
        later += work[k]
        work[k] = later
    for k in range(len(row)):
        to_row[k] += ((work[k] - common) * scale + to_energy) * (TWO * row[k] if square else ONE)


@inline
def _unit_scale(size: Scalar) -> Scalar:
    return ONE / size if size else ONE


@kernel
def spread_over_bins(
    start: int,
    stop: int,
    values: Array,
    axes: Array,
    floors: Array,
    reciprocals: Array,
    square: bool,
    share: Scalar,
    eps: Scalar,
    flatness_floor: Scalar,
    table: Array,
    weights: Array,
    to_values: Array,
    to_axes: Array,
) -> None:
    _, frames, bins = values.shape
    row, work = np.empty(bins, np.float32), np.empty(bins, np.float32)
    short = np.empty(bins, np.float32)
    for job in range(start, stop):
        item, frame = job // frames, job % frames
        axis = axes[item % axes.shape[0], frame % axes.shape[1]]
        sums, slopes, to_row = table[item, frame], weights[item, frame], to_values[item, frame]
        _load(values[item, frame], floors[item], row)
        to_mean = _from_moments(row, axis, sums, slopes, to_row)
        _from_decrease(reciprocals, sums, slopes, to_row)
        _from_peakiness(row, eps, flatness_floor, sums, slopes, to_row)
        _from_energy(row, axis, square, share, sums, slopes, short, work, to_row)

        # The compiler may multiply two scales first, which overflows float32 in a faint frame.
        scale = np.float64(_unit_scale(sums[_SIZE]))
        along = np.float64(slopes[_SIZE] if sums[_SIZE] else ZERO)
        for other in range(frame - 1, frame + 2, 2):
            if 0 <= other < frames:
                later = max(frame, other)
                slope = weights[item, later, _CHANGE] * scale
                other_scale = _unit_scale(table[item, other, _SIZE])
                _load(values[item, other], floors[item], work)
                for k in range(bins):
                    unit = row[k] * scale
                    to_unit = slope * (unit - work[k] * other_scale)
                    to_row[k] += to_unit
                    along -= to_unit * unit
        is_floored = floors.shape[1] > 0
        for k in range(bins):
            total = to_row[k] + along * (row[k] * scale)
            to_row[k] = ZERO if is_floored and row[k] == ZERO else total

        if to_axes.shape[2]:
            to_axis, to_share = to_axes[item, frame], _reciprocal(sums[_TOTAL])
            second, third = TWO * slopes[_SECOND], _THREE * slopes[_THIRD]
            step = slopes[_ROLLOFF] if sums[_ENERGY] > _TINY else ZERO
            for k in range(bins):
                d = axis[k] - sums[_MEAN]
                moved = to_mean + d * (second + d * (third + d * _FOUR * slopes[_FOURTH]))
                to_axis[k] = row[k] * to_share * moved + step - short[k]
                step = short[k]
