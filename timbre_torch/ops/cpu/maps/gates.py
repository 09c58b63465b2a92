"""Levels and soft thresholds in one pass each. A job is one row of a map."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from timbre_torch.ops.cpu.runtime.arithmetic import (
    LN2,
    ONE,
    ZERO,
    Array,
    Scalar,
    at_least,
    at_most,
    exp2,
    log2,
    single,
)
from timbre_torch.ops.cpu.runtime.compiling import inline, kernel
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.spectra.gates import DB_PER_LOG, STEEPEST

_DB_PER_BIT, _STEEPEST = single(DB_PER_LOG * LN2), single(STEEPEST)
_SIX, _TEN, _FIFTEEN = single(6), single(10), single(15)


def level_above(power: Tensor, floor: Tensor, lead: int) -> Tensor:
    levels = power.new_empty(*power.shape[:2], lead + power.shape[2])
    floors = floor.expand(*power.shape[:2], 1).flatten()
    run(take_levels, len(floors), power.flatten(0, 1), floors, levels.flatten(0, 1))
    return levels


def level_above_backward(slopes: Tensor, power: Tensor, floor: Tensor, lead: int) -> list[Tensor]:
    to_power = (power + floor).reciprocal_().mul_(slopes[..., lead:]).mul_(DB_PER_LOG)
    return [to_power, -(to_power * power).sum_to_size(floor.shape) / floor]


def fade_in(levels: Tensor, width: float) -> Tensor:
    rows = levels.reshape(-1, levels.shape[-1])
    result = rows.new_empty(rows.shape)
    run(fade_rows, len(rows), rows, 1 / width, result)
    return result.view(levels.shape)


def fade_in_backward(slopes: Tensor, levels: Tensor, width: float) -> list[Tensor]:
    position = (levels / width).clamp_(0, 1)
    return [(1 - position).mul_(position).square_().mul_(slopes).mul_(30 / width)]


def gated_sums(
    maps: tuple[Tensor, Tensor], weights: tuple[Tensor, ...], midpoint: Tensor, slope: Tensor
) -> Any:
    if any(x.shape != maps[0].shape for x in (maps[1], *weights)):
        return NotImplemented
    rows, gate = [x.flatten(0, 1).contiguous() for x in maps], (midpoint.item(), 4 * slope.item())
    sums = rows[0].new_empty(len(weights), len(rows[0]), 4)
    for weight, part in zip(weights, sums, strict=True):
        run(sum_gated, len(part), *rows, weight.flatten(0, 1), *gate, part)
    return sums.view(len(weights), *maps[0].shape[:2], 4).transpose(0, 1)


def gated_sums_backward(
    slopes: Tensor,
    maps: tuple[Tensor, Tensor],
    weights: tuple[Tensor, ...],
    midpoint: Tensor,
    slope: Tensor,
) -> list[Tensor]:
    rows, gate = [x.flatten(0, 1).contiguous() for x in maps], (midpoint.item(), 4 * slope.item())
    to_maps = [x.new_zeros(x.shape) for x in maps]
    to_weights = [x.new_empty(x.shape) for x in weights]
    for weight, part, to_weight in zip(weights, slopes.unbind(1), to_weights, strict=True):
        others = [x.flatten(0, 1) for x in (part, *to_maps, to_weight)]
        run(spread_gated, len(rows[0]), *rows, weight.flatten(0, 1), *gate, *others)
    if not midpoint.requires_grad and not slope.requires_grad:
        return [*to_maps, *to_weights]
    moments = [(to_map * (x - midpoint)).sum() for to_map, x in zip(to_maps, maps, strict=True)]
    to_midpoint = -(to_maps[0].sum() + to_maps[1].sum())
    return [*to_maps, *to_weights, to_midpoint, torch.add(*moments) / slope]


@kernel
def take_levels(start: int, stop: int, power: Array, floors: Array, levels: Array) -> None:
    lead = levels.shape[1] - power.shape[1]
    for job in range(start, stop):
        source, floor, target = power[job], floors[job], levels[job, lead:]
        for k in range(lead):
            levels[job, k] = ZERO
        for k in range(len(source)):
            target[k] = _DB_PER_BIT * log2(source[k] / floor + ONE)


@kernel
def fade_rows(start: int, stop: int, levels: Array, scale: Scalar, result: Array) -> None:
    for job in range(start, stop):
        source, target = levels[job], result[job]
        for k in range(len(source)):
            x = at_most(at_least(source[k] * scale, ZERO), ONE)
            target[k] = x * x * x * (_TEN + x * (_SIX * x - _FIFTEEN))


@inline
def _odds_against(row: Array, midpoint: Scalar, gain: Scalar, odds: Array) -> None:
    """A gate is open by ``1 / (1 + odds)``, and shut by the odds times that."""
    for k in range(len(row)):
        odds[k] = exp2(at_most(at_least((midpoint - row[k]) * gain, -_STEEPEST), _STEEPEST) / LN2)


@kernel
def sum_gated(
    start: int,
    stop: int,
    firsts: Array,
    seconds: Array,
    weights: Array,
    midpoint: Scalar,
    gain: Scalar,
    sums: Array,
) -> None:
    frames = weights.shape[1]
    first, second = np.empty(frames, np.float32), np.empty(frames, np.float32)
    for job in range(start, stop):
        _odds_against(firsts[job], midpoint, gain, first)
        _odds_against(seconds[job], midpoint, gain, second)
        weight, in_first, in_second, in_neither, in_all = weights[job], ZERO, ZERO, ZERO, ZERO
        for k in range(frames):
            a, b = ONE / (ONE + first[k]), ONE / (ONE + second[k])
            in_first += weight[k] * a
            in_second += weight[k] * b
            in_neither += weight[k] * ((first[k] * a) * (second[k] * b))
            in_all += weight[k]
        sums[job, 0], sums[job, 1] = in_first, in_second
        sums[job, 2], sums[job, 3] = in_neither, in_all


@kernel
def spread_gated(
    start: int,
    stop: int,
    firsts: Array,
    seconds: Array,
    weights: Array,
    midpoint: Scalar,
    gain: Scalar,
    slopes: Array,
    to_firsts: Array,
    to_seconds: Array,
    to_weights: Array,
) -> None:
    frames = weights.shape[1]
    first, second = np.empty(frames, np.float32), np.empty(frames, np.float32)
    for job in range(start, stop):
        _odds_against(firsts[job], midpoint, gain, first)
        _odds_against(seconds[job], midpoint, gain, second)
        weight, to_weight = weights[job], to_weights[job]
        of_first, of_second = slopes[job, 0], slopes[job, 1]
        of_neither, of_all = slopes[job, 2], slopes[job, 3]
        for k in range(frames):
            a, b = ONE / (ONE + first[k]), ONE / (ONE + second[k])
            not_a, not_b = first[k] * a, second[k] * b
            to_weight[k] = of_first * a + of_second * b + of_neither * not_a * not_b + of_all
            first[k] = a * not_a * (of_first - of_neither * not_b)
            second[k] = b * not_b * (of_second - of_neither * not_a)
        _through_gate(firsts[job], midpoint, gain, weight, first, to_firsts[job])
        _through_gate(seconds[job], midpoint, gain, weight, second, to_seconds[job])


@inline
def _through_gate(
    row: Array, midpoint: Scalar, gain: Scalar, weight: Array, slope: Array, to_row: Array
) -> None:
    for k in range(len(row)):
        is_clamped = abs((row[k] - midpoint) * gain) > _STEEPEST
        to_row[k] += ZERO if is_clamped else gain * weight[k] * slope[k]
