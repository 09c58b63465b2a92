"""The steps of roughness before and after its modulation filter, a channel at a time."""

import numpy as np
from torch import Tensor

from timbre_torch.core.lengths import lengths_of
from timbre_torch.ops.cpu.runtime.arithmetic import ONE, TWO, ZERO, Array, largest, single
from timbre_torch.ops.cpu.runtime.compiling import kernel
from timbre_torch.ops.cpu.runtime.memory import empty
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.envelopes.fluctuation import LEVEL_FLOOR, SLOPE_FLOOR

_LEVEL_FLOOR, _SQUARED_SLOPE_FLOOR = single(LEVEL_FLOOR), single(SLOPE_FLOOR**2)


def intensity(envelopes: Tensor, loudest: Tensor, fade: Tensor) -> tuple[Tensor, Tensor]:
    items, channels, _ = envelopes.shape
    result, top = empty(*envelopes.shape), empty(items, channels, 1)
    run(_intensity, items * channels, envelopes, loudest, fade, result, top)
    return result, top


def intensity_backward(
    slopes: tuple[Tensor, Tensor], envelopes: Tensor, loudest: Tensor, fade: Tensor
) -> list[Tensor]:
    items, channels, _ = envelopes.shape
    results = empty(*envelopes.shape), empty(items, channels, 1)
    run(_intensity_backward, items * channels, envelopes, loudest, fade, *slopes, *results)
    return [results[0], results[1].sum(1, keepdim=True)]


def fluctuation_sums(fluctuation: Tensor, counts: Tensor | None, step: int) -> Tensor:
    items, channels, _ = fluctuation.shape
    sums, ends = empty(items, channels, 4), lengths_of(fluctuation, counts).flatten().long()
    run(_sums, items * channels, fluctuation, ends, step, sums)
    return sums


def fluctuation_sums_backward(
    slope: Tensor, fluctuation: Tensor, counts: Tensor | None, step: int
) -> list[Tensor]:
    items, channels, _ = fluctuation.shape
    result, ends = empty(*fluctuation.shape), lengths_of(fluctuation, counts).flatten().long()
    run(_sums_backward, items * channels, fluctuation, ends, step, slope, result)
    return [result]


@kernel
def _intensity(
    start: int,
    stop: int,
    envelopes: Array,
    loudest: Array,
    fades: Array,
    result: Array,
    tops: Array,
) -> None:
    for job in range(start, stop):
        item, channel = divmod(job, envelopes.shape[1])
        row, fade, out = envelopes[item, channel], fades[item, 0], result[item, channel]
        inverse = ONE / loudest[item, 0, 0]
        peak = largest(row) * inverse
        top = peak * peak + _LEVEL_FLOOR
        tops[item, channel, 0], scale = top, inverse / np.sqrt(top)
        for t in range(len(row)):
            scaled = row[t] * scale
            faded = scaled * scaled * fade[t]
            out[t] = faded * faded


@kernel
def _intensity_backward(
    start: int,
    stop: int,
    envelopes: Array,
    loudest: Array,
    fades: Array,
    slopes: Array,
    top_slopes: Array,
    by_envelope: Array,
    by_loudest: Array,
) -> None:
    for job in range(start, stop):
        item, channel = divmod(job, envelopes.shape[1])
        row, fade, slope = envelopes[item, channel], fades[item, 0], slopes[item, channel]
        out, highest = by_envelope[item, channel], largest(row)
        inverse = ONE / loudest[item, 0, 0]
        peak = highest * inverse
        top = peak * peak + _LEVEL_FLOOR
        scale, total, ties = inverse / np.sqrt(top), 0.0, ZERO
        for t in range(len(row)):
            scaled = row[t] * scale
            cubic = slope[t] * fade[t] * fade[t] * scaled * scaled * scaled
            out[t] = cubic
            total += cubic * scaled
            ties += ONE if abs(row[t]) == highest else ZERO
        by_top = top_slopes[item, channel, 0] - TWO * single(total) / top
        to_peak = TWO * by_top * inverse / ties
        for t in range(len(row)):
            at_peak = to_peak * (row[t] * inverse if abs(row[t]) == highest else ZERO)
            out[t] = single(4) * scale * out[t] + at_peak
        by_loudest[item, channel, 0] = -(4 * total + TWO * by_top * peak * peak) * inverse


@kernel
def _sums(start: int, stop: int, signal: Array, ends: Array, step: int, sums: Array) -> None:
    sizes = np.zeros((1, signal.shape[2]), np.float32)[0]
    next_sizes = sizes[1:]
    for job in range(start, stop):
        item, channel = divmod(job, signal.shape[1])
        row, below = signal[item, channel], signal[item, max(channel - step, 0)]
        second, third = row[1:], row[2:]
        total, squares, products, rising = 0.0, 0.0, 0.0, 0.0
        for t in range(len(row)):
            total += row[t]
            squares += row[t] * row[t]
            products += row[t] * below[t]
        for t in range(ends[item] - 1):
            slope = second[t] - row[t]
            sizes[t] = np.sqrt(slope * slope + _SQUARED_SLOPE_FLOOR)
        for t in range(ends[item] - 2):
            rising += (third[t] - row[t]) / (sizes[t] + next_sizes[t])
        out = sums[item, channel]
        out[0], out[1], out[2], out[3] = total, squares, products * (channel >= step), rising


@kernel
def _sums_backward(
    start: int, stop: int, signal: Array, ends: Array, step: int, slopes: Array, result: Array
) -> None:
    _, channels, length = signal.shape
    room = np.zeros((4, length + 2), np.float32)
    # Each of the last three starts with a zero, and is written one place further on.
    sizes, inverses, ratios, by_slope = room[0], room[1], room[2], room[3]
    next_sizes, next_inverses, next_ratios = sizes[1:], inverses[1:], ratios[1:]
    next_by_slope = by_slope[1:]
    for job in range(start, stop):
        item, channel = divmod(job, channels)
        row, end, slope = signal[item, channel], ends[item], slopes[item, channel]
        second, third = row[1:], row[2:]
        for t in range(end - 1):
            change = second[t] - row[t]
            sizes[t] = np.sqrt(change * change + _SQUARED_SLOPE_FLOOR)
        for t in range(end - 2):
            next_inverses[t] = ONE / (sizes[t] + next_sizes[t])
        for t in range(end - 2):
            next_ratios[t] = (third[t] - row[t]) * next_inverses[t] * next_inverses[t]
        inverses[end - 1], ratios[end - 1] = ZERO, ZERO
        for t in range(end - 1):
            bend = (ratios[t] + next_ratios[t]) * (second[t] - row[t]) / sizes[t]
            next_by_slope[t] = inverses[t] + next_inverses[t] - bend
        for t in range(end - 1, length):
            next_by_slope[t] = ZERO

        has_below, has_above = channel >= step, channel + step < channels
        below = signal[item, channel - step if has_below else channel]
        above = signal[item, channel + step if has_above else channel]
        lower = slope[2] if has_below else ZERO
        upper = slopes[item, channel + step, 2] if has_above else ZERO
        flat, square, rise, out = slope[0], TWO * slope[1], slope[3], result[item, channel]
        for t in range(length):
            neighbours = lower * below[t] + upper * above[t]
            out[t] = flat + square * row[t] + neighbours + rise * (by_slope[t] - next_by_slope[t])
