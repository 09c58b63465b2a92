"""The third-octave filters sample by sample, sixteen bands at once."""

from typing import Any

import numpy as np
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.ops.cpu.runtime.arithmetic import HALF, Array, single
from timbre_torch.ops.cpu.runtime.compiling import inline, kernel, shared
from timbre_torch.ops.cpu.runtime.lanes import (
    WIDTH,
    load,
    scratch,
    side_sum,
    store,
    swapped,
    zeros,
)
from timbre_torch.ops.cpu.runtime.memory import empty
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.loudness.bands import HOP, SECTIONS, PowerBank

_GAIN, _RATE = 3 * SECTIONS * WIDTH, (3 * SECTIONS + 1) * WIDTH
_STATE = 2 * SECTIONS * WIDTH
# The backward pass recomputes the bands' signals for so many frames at a time.
_STRETCH = 16
# Noise at -240 dB keeps the ringing from ending in subnormal numbers, which are slow.
_DITHER = np.random.default_rng(0).choice(np.array([-1e-12, 1e-12], np.float32), 1 << 10)


def band_powers(signal: Tensor, *, bank: PowerBank) -> tuple[Tensor, Tensor]:
    hops, groups = _in_hops(signal), _in_groups(bank)
    powers = empty(2, len(signal), len(groups) * WIDTH, hops.shape[1])
    run(_powers, len(signal) * len(groups), hops, groups, _DITHER, *powers)
    smoothed, mean = powers[:, :, : bank.coefficients.shape[1]]
    return smoothed, mean


def band_powers_backward(
    slopes: tuple[Tensor, Tensor], signal: Tensor, *, bank: PowerBank
) -> list[Tensor]:
    hops, groups = _in_hops(signal), _in_groups(bank)
    by_frame = [F.pad(slope.mT, (0, -slope.shape[1] % WIDTH)) for slope in slopes]
    parts = empty(len(signal), len(groups), *hops.shape[1:])
    run(_gradients, len(signal) * len(groups), hops, groups, _DITHER, *by_frame, parts)
    gradient = parts.sum(1).flatten(1)[:, HOP - 1 :]
    return [F.pad(gradient, (0, signal.shape[1] - gradient.shape[1]))]


def _in_hops(signal: Tensor) -> Tensor:
    """(item, frame, sample): each frame's own sample comes last."""
    return F.pad(signal, (HOP - 1, 0)).unfold(1, HOP, HOP)


def _in_groups(bank: PowerBank) -> Tensor:
    """(group, coefficient, lane). Spare lanes repeat the last band."""
    spare = -bank.coefficients.shape[1] % WIDTH
    padded = F.pad(bank.coefficients, (0, spare), mode="replicate")
    return padded.view(len(padded), -1, WIDTH).transpose(0, 1)


@inline
def _section(x: Any, first: Any, second: Any, group: Array, index: int) -> Any:
    at = 3 * index * WIDTH
    change = load(group, at + WIDTH) * (x - second)
    change = change + change - load(group, at) * first
    y = first + change * HALF
    return y, first + change, second + load(group, at + 2 * WIDTH) * y


@shared
def _band_pass(signals: Array, count: int, group: Array, state: Array) -> None:
    """In place, for so many samples of sixteen lanes."""
    a, b, c = load(state, 0), load(state, WIDTH), load(state, 2 * WIDTH)
    d, e, f = load(state, 3 * WIDTH), load(state, 4 * WIDTH), load(state, 5 * WIDTH)
    for at in range(0, count * WIDTH, WIDTH):
        y, a, b = _section(load(signals, at), a, b, group, 0)
        y, c, d = _section(y, c, d, group, 1)
        y, e, f = _section(y, e, f, group, 2)
        store(signals, at, y * load(group, _GAIN))
    for index, value in enumerate((a, b, c, d, e, f)):
        store(state, index * WIDTH, value)


@inline
def _spread(hops: Array, first: int, last: int, dither: Array, signals: Array) -> None:
    """The samples of these frames, in every lane."""
    for frame in range(first, last):
        at = (frame - first) * HOP * WIDTH
        for sample in range(HOP):
            store(signals, at + sample * WIDTH, zeros() + hops[frame, sample])
        store(signals, at, load(signals, at) + dither[frame % len(dither)])


@inline
def _low_pass(x: Any, a: Any, b: Any, c: Any, rate: Any) -> Any:
    a = a + rate * (x - a)
    b = b + rate * (a - b)
    return a, b, c + rate * (b - c)


@kernel
def _powers(
    start: int, stop: int, hops: Array, groups: Array, dither: Array, smoothed: Array, mean: Array
) -> None:
    signals, state, row = scratch(HOP * WIDTH), scratch(_STATE), scratch(2 * WIDTH)
    for job in range(start, stop):
        item, part = job // len(groups), job % len(groups)
        group, sound = groups[part], hops[item]
        state[:] = 0
        rate, a, b, c = load(group, _RATE), zeros(), zeros(), zeros()
        for frame in range(len(sound)):
            _spread(sound, frame, frame + 1, dither, signals)
            _band_pass(signals, HOP, group, state)
            total = zeros()
            for at in range(0, HOP * WIDTH, WIDTH):
                square = load(signals, at) * load(signals, at)
                total = total + square
                a, b, c = _low_pass(square, a, b, c, rate)
            store(row, 0, c)
            store(row, WIDTH, total * single(1 / HOP))
            for lane in range(WIDTH):
                smoothed[item, part * WIDTH + lane, frame] = row[lane]
                mean[item, part * WIDTH + lane, frame] = row[WIDTH + lane]


@kernel
def _gradients(
    start: int,
    stop: int,
    hops: Array,
    groups: Array,
    dither: Array,
    of_smoothed: Array,
    of_mean: Array,
    parts: Array,
) -> None:
    """The adjoint of a filter is the same filter, run from the end to the start."""
    frames, size = hops.shape[1], _STRETCH * HOP * WIDTH
    stretches = (frames + _STRETCH - 1) // _STRETCH
    signals, slopes, state = scratch(size), scratch(size), scratch(_STATE)
    starts = np.zeros((stretches + 1, _STATE), np.float32)
    for job in range(start, stop):
        item, part = job // len(groups), job % len(groups)
        group, sound = groups[part], hops[item]
        starts[0] = 0
        for stretch in range(stretches - 1):
            _spread(sound, stretch * _STRETCH, (stretch + 1) * _STRETCH, dither, signals)
            for index in range(_STATE):
                starts[stretch + 1, index] = starts[stretch, index]
            _band_pass(signals, _STRETCH * HOP, group, starts[stretch + 1])

        state[:] = 0
        rate, a, b, c = load(group, _RATE), zeros(), zeros(), zeros()
        for stretch in range(stretches - 1, -1, -1):
            first, last = stretch * _STRETCH, min((stretch + 1) * _STRETCH, frames)
            count = (last - first) * HOP
            _spread(sound, first, last, dither, signals)
            _band_pass(signals, count, group, starts[stretch])
            for frame in range(last - 1, first - 1, -1):
                row = ((item * frames + frame) * len(groups) + part) * WIDTH
                pulse, even = load(of_smoothed, row), load(of_mean, row) * single(1 / HOP)
                for back in range((last - 1 - frame) * HOP, (last - frame) * HOP):
                    a, b, c = _low_pass(pulse, a, b, c, rate)
                    y, pulse = load(signals, (count - 1 - back) * WIDTH), zeros()
                    store(slopes, back * WIDTH, (y + y) * (c + even))
            _band_pass(slopes, count, group, state)
            for back in range(count):
                lanes, at = load(slopes, back * WIDTH), count - 1 - back
                parts[item, part, first + at // HOP, at % HOP] = side_sum(lanes + swapped(lanes))
