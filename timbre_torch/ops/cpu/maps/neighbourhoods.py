"""Sums over neighbours that skip the weights of zero, which are most. A job is one row of a map."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.ops.cpu.runtime.arithmetic import ONE, ZERO, Array, single
from timbre_torch.ops.cpu.runtime.compiling import inline, kernel
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.filters.neighbourhoods import LEAST_ROOT, LOWEST_LEVEL, held_changes

_LEAST_MEAN = single(LEAST_ROOT**2)


def contrasts(levels: Tensor, over_time: Tensor, across: Tensor) -> tuple[Tensor, Tensor]:
    levels = levels.clamp_min(LOWEST_LEVEL)
    return _along(levels, over_time, held=True), _across(levels, across)


def contrasts_backward(
    slopes: tuple[Tensor, Tensor], levels: Tensor, over_time: Tensor, across: Tensor
) -> list[Tensor | None]:
    (in_time, in_frequency), reach, frames = slopes, over_time.shape[1] // 2, levels.shape[2]
    is_inside, levels = levels >= LOWEST_LEVEL, levels.clamp_min(LOWEST_LEVEL)
    to_held = _along(F.pad(in_time, (0, reach)), over_time.flip(1))
    to_levels = _across(in_frequency, across.T).add_(to_held[..., :frames])
    to_levels[..., -1] += to_held[..., frames:].sum(-1)
    to_levels[..., 0] -= to_held.sum(-1)
    return [
        to_levels.mul_(is_inside),
        _by_lag(in_time, held_changes(levels, reach), reach) if over_time.requires_grad else None,
        matmul(in_frequency, levels.mT).sum(0) if across.requires_grad else None,
    ]


def box_rms(cells: Tensor, over_time: Tensor, across: Tensor) -> Tensor:
    return _along(_across(cells.square(), across), over_time, root=True)


def box_rms_backward(
    slopes: Tensor, cells: Tensor, over_time: Tensor, across: Tensor
) -> list[Tensor | None]:
    squares = cells.square()
    mixed = _across(squares, across)
    inverse = _along(mixed, over_time).add_(LEAST_ROOT**2).rsqrt_()
    twice_to_mean = (inverse * LEAST_ROOT).square_().add_(1).mul_(inverse).mul_(slopes)
    twice_to_mixed, reach = _along(twice_to_mean, over_time.flip(1)), over_time.shape[1] // 2
    return [
        _across(twice_to_mixed, across.T).mul_(cells),
        _by_lag(twice_to_mean, mixed, reach) / 2 if over_time.requires_grad else None,
        matmul(twice_to_mixed, squares.mT).sum(0) / 2 if across.requires_grad else None,
    ]


def _across(cells: Tensor, weights: Tensor) -> Tensor:
    result = cells.new_empty(cells.shape)
    run(sum_across, result[..., 0].numel(), cells, weights, result)
    return result


def _along(cells: Tensor, weights: Tensor, held: bool = False, root: bool = False) -> Tensor:
    result = cells.new_empty(cells.shape)
    run(sum_along, result[..., 0].numel(), cells, weights, held, root, result)
    return result


def _by_lag(slopes: Tensor, cells: Tensor, reach: int) -> Tensor:
    """The gradient of the weights of `_along`."""
    products = slopes.new_empty(*slopes.shape[:2], 2 * reach + 1)
    padded = F.pad(cells, (reach, reach + slopes.shape[2] - cells.shape[2]))
    rows = [x.flatten(0, 1) for x in (slopes, padded, products)]
    run(multiply_by_lag, len(rows[0]), *rows)
    return torch.sum(products, 0)


@inline
def _weighted_sum(source: Array, step: int, weights: Array, places: Array, total: Array) -> None:
    """Of the runs of `source` that start `step` apart. Four at a time share each store."""
    count = 0
    for place in range(len(weights)):
        places[count] = place
        count += weights[place] != ZERO
    for k in range(len(total)):
        total[k] = ZERO
    for first in range(0, count, 4):
        i, j = places[first], places[min(first + 1, count - 1)]
        m, n = places[min(first + 2, count - 1)], places[min(first + 3, count - 1)]
        a, b = weights[i], weights[j] if j > i else ZERO
        c, d = weights[m] if m > j else ZERO, weights[n] if n > m else ZERO
        w, x, y, z = source[i * step :], source[j * step :], source[m * step :], source[n * step :]
        for k in range(len(total)):
            total[k] += a * w[k] + b * x[k] + c * y[k] + d * z[k]


@kernel
def sum_across(start: int, stop: int, cells: Array, weights: Array, result: Array) -> None:
    _, channels, frames = cells.shape
    places = np.empty(channels, np.int64)
    for job in range(start, stop):
        item, channel = job // channels, job % channels
        _weighted_sum(
            cells[item].reshape(-1), frames, weights[channel], places, result[item, channel]
        )


@kernel
def sum_along(
    start: int, stop: int, cells: Array, weights: Array, held: bool, root: bool, result: Array
) -> None:
    _, channels, frames = cells.shape
    reach = weights.shape[1] // 2
    places, padded = np.empty(2 * reach + 1, np.int64), np.empty(frames + 2 * reach, np.float32)
    middle, after = padded[reach:], padded[reach + frames :]
    for job in range(start, stop):
        item, channel = job // channels, job % channels
        row, total = cells[item, channel], result[item, channel]
        first, last = (row[0], row[frames - 1]) if held else (ZERO, ZERO)
        for k in range(reach):
            padded[k], after[k] = ZERO, last - first
        for k in range(frames):
            middle[k] = row[k] - first
        _weighted_sum(padded, 1, weights[channel], places, total)
        if root:
            for k in range(frames):
                total[k] *= ONE / np.sqrt(total[k] + _LEAST_MEAN)


@kernel
def multiply_by_lag(start: int, stop: int, slopes: Array, padded: Array, products: Array) -> None:
    for job in range(start, stop):
        slope = slopes[job]
        for lag in range(products.shape[1]):
            total, later = ZERO, padded[job, lag:]
            for k in range(len(slope)):
                total += slope[k] * later[k]
            products[job, lag] = total
