"""The steps of roughness before and after its modulation filter, a channel at a time."""

import numpy as np
import torch
from torch import Tensor

from timbre_torch.core.lengths import lengths_of
from timbre_torch.ops.cpu.runtime.arithmetic import ONE, TWO, ZERO, Array, Scalar, single
from timbre_torch.ops.cpu.runtime.compiling import inline, kernel
from timbre_torch.ops.cpu.runtime.memory import empty
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.envelopes.averaging import hann_halves
from timbre_torch.ops.envelopes.fluctuation import SLOPE_FLOOR

_SQUARED_SLOPE_FLOOR, _FOUR, _LEAST = single(SLOPE_FLOOR**2), single(4), single(1e-8)


def mean_intensity(envelopes: Tensor, loudest: Tensor, hop: int, count: int) -> Tensor:
    items, channels, _ = envelopes.shape
    means = envelopes.new_zeros(items, channels, count)
    run(_means, items * channels, envelopes, loudest, hann_halves(hop, envelopes), means)
    return means


def mean_intensity_backward(
    slope: Tensor, envelopes: Tensor, loudest: Tensor, hop: int, _: int
) -> list[Tensor]:
    items, channels, _ = envelopes.shape
    results, halves = (empty(*envelopes.shape), empty(items, channels, 1)), hann_halves(hop, slope)
    run(_means_backward, items * channels, envelopes, loudest, halves, slope, *results)
    return [results[0], results[1].sum(1, keepdim=True)]


def intensity(envelopes: Tensor, gains: Tensor, fade: Tensor, hop: int) -> Tensor:
    items, channels, _ = envelopes.shape
    result = empty(*envelopes.shape)
    run(_intensity, items * channels, envelopes, gains, fade, _fractions(hop, gains), result)
    return result


def intensity_backward(
    slope: Tensor, envelopes: Tensor, gains: Tensor, fade: Tensor, hop: int
) -> list[Tensor]:
    items, channels, _ = envelopes.shape
    results, fractions = (
        [empty(*envelopes.shape), gains.new_zeros(gains.shape)],
        _fractions(hop, gains),
    )
    run(_intensity_backward, items * channels, envelopes, gains, fade, fractions, slope, *results)
    return results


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


def _fractions(hop: int, like: Tensor) -> Tensor:
    return torch.arange(hop, dtype=like.dtype, device=like.device) / hop


@kernel
def _means(
    start: int, stop: int, envelopes: Array, loudest: Array, halves: Array, means: Array
) -> None:
    falling, rising, hop = halves[0], halves[1], halves.shape[1]
    for job in range(start, stop):
        item, channel = divmod(job, envelopes.shape[1])
        row, out, inverse = (
            envelopes[item, channel],
            means[item, channel],
            ONE / loudest[item, 0, 0],
        )
        for step in range(min((len(row) + hop - 1) // hop, len(out))):
            part, own, following = row[step * hop : (step + 1) * hop], ZERO, ZERO
            for t in range(len(part)):
                value = _fourth_power(part[t] * inverse)
                own += value * falling[t]
                following += value * rising[t]
            out[step] += own
            if step + 1 < len(out):
                out[step + 1] = following


@kernel
def _means_backward(
    start: int,
    stop: int,
    envelopes: Array,
    loudest: Array,
    halves: Array,
    slopes: Array,
    by_envelope: Array,
    by_loudest: Array,
) -> None:
    falling, rising, hop = halves[0], halves[1], halves.shape[1]
    for job in range(start, stop):
        item, channel = divmod(job, envelopes.shape[1])
        row, slope, total = envelopes[item, channel], slopes[item, channel], 0.0
        inverse = ONE / loudest[item, 0, 0]
        for step in range((len(row) + hop - 1) // hop):
            part = row[step * hop : (step + 1) * hop]
            out, moment = by_envelope[item, channel, step * hop : (step + 1) * hop], ZERO
            own = slope[step] if step < len(slope) else ZERO
            following = slope[step + 1] if step + 1 < len(slope) else ZERO
            for t in range(len(part)):
                scaled = part[t] * inverse
                cubic = (own * falling[t] + following * rising[t]) * _cube(scaled)
                out[t] = _FOUR * inverse * cubic
                moment += cubic * scaled
            total += moment
        by_loudest[item, channel, 0] = -4 * total * inverse


@kernel
def _intensity(
    start: int,
    stop: int,
    envelopes: Array,
    gains: Array,
    fades: Array,
    fractions: Array,
    result: Array,
) -> None:
    hop = len(fractions)
    for job in range(start, stop):
        item, channel = divmod(job, envelopes.shape[1])
        row, gain = envelopes[item, channel], gains[item, channel]
        for step in range((len(row) + hop - 1) // hop):
            part = row[step * hop : (step + 1) * hop]
            out = result[item, channel, step * hop : (step + 1) * hop]
            fade = fades[item, 0, step * hop : (step + 1) * hop]
            first, change = gain[step], gain[step + 1] - gain[step]
            for t in range(len(part)):
                out[t] = _fourth_power(part[t] * fade[t] * (first + change * fractions[t]))


@kernel
def _intensity_backward(
    start: int,
    stop: int,
    envelopes: Array,
    gains: Array,
    fades: Array,
    fractions: Array,
    slopes: Array,
    by_envelope: Array,
    by_gain: Array,
) -> None:
    hop = len(fractions)
    for job in range(start, stop):
        item, channel = divmod(job, envelopes.shape[1])
        row, gain, sums = envelopes[item, channel], gains[item, channel], by_gain[item, channel]
        for step in range((len(row) + hop - 1) // hop):
            part = row[step * hop : (step + 1) * hop]
            slope = slopes[item, channel, step * hop : (step + 1) * hop]
            out = by_envelope[item, channel, step * hop : (step + 1) * hop]
            fade = fades[item, 0, step * hop : (step + 1) * hop]
            first, change, both, following = gain[step], gain[step + 1] - gain[step], ZERO, ZERO
            for t in range(len(part)):
                own = first + change * fractions[t]
                cubic = _FOUR * slope[t] * fade[t] * _cube(part[t] * fade[t] * own)
                out[t] = cubic * own
                both += cubic * part[t]
                following += cubic * part[t] * fractions[t]
            sums[step] += both - following
            sums[step + 1] = following


@inline
def _cube(x: Scalar) -> Scalar:
    """Zero where it would be a slow subnormal number."""
    x = x if not abs(x) < _LEAST else ZERO
    return x * x * x


@inline
def _fourth_power(x: Scalar) -> Scalar:
    return _cube(x) * x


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
