"""Compression, inhibition and framing in one pass, of which an operation takes the steps it needs.

An item's channels pass through rings of three rows, so no step's output reaches memory. The
backward pass computes them again.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from timbre_torch.dsp.arithmetic import nonzero
from timbre_torch.ops.basic.maxima import running_max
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
    log2,
    single,
)
from timbre_torch.ops.cpu.runtime.compiling import kernel, shared
from timbre_torch.ops.cpu.runtime.lanes import WIDTH, load, side_sum, store, swapped, zeros
from timbre_torch.ops.cpu.runtime.memory import empty
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.envelopes.averaging import hann_halves
from timbre_torch.ops.envelopes.hair_cells import FLOOR
from timbre_torch.ops.running.kernels import Kept

Weights = tuple[Tensor, Tensor]
Slopes = list[Tensor | None]

_AS_IT_IS, _SQUARE, _SQUARE_ROOT, _ANY_ROOT = range(4)
_EVERY_SAMPLE, _TOTAL = 0, -1  # in place of a hop
_SQUARED_FLOOR = single(FLOOR**2)


class _Chain(NamedTuple):
    source: Tensor
    exponent: Tensor | float | None = None
    inhibition: Weights | None = None
    hop: int = _EVERY_SAMPLE
    squared: bool = False
    span: int | None = 0

    def forward(self, count: int | None = None, overwrite: bool = False) -> Kept:
        items, channels, length = self.source.shape
        if count is None:
            count = {_EVERY_SAMPLE: length, _TOTAL: 1}.get(self.hop) or -(-length // self.hop)
        result = self.source if overwrite else empty(items, channels, count)
        peaks = empty(items, 0) if self.exponent is None else self.source.amax(1)
        run(_forward, items, self.source, *self._settings(peaks), result)
        return Kept(result, (peaks,))

    def backward(self, slope: Tensor, kept: tuple[Tensor]) -> Slopes:
        """For the source, and for the exponent and the weights if those are tensors."""
        (peaks,), (items, channels, _) = kept, self.source.shape
        by_source, sums = empty(*self.source.shape), peaks.new_zeros(items, channels, 3)
        by_unit, settings = torch.zeros_like(peaks), self._settings(peaks)
        run(_backward, items, self.source, *settings, slope, by_source, by_unit, sums)
        by_exponent, by_below, by_above = sums.unbind(-1)
        slopes: Slopes = [by_source]
        if self.exponent is not None:
            with torch.enable_grad():
                peaks = peaks.detach().requires_grad_()
                units = nonzero(running_max(peaks, self.span)).expand_as(peaks)
            (by_peak,) = torch.autograd.grad(units, peaks, by_unit)
            item, time = by_peak.nonzero(as_tuple=True)
            by_source[item, self.source[item, :, time].argmax(-1), time] += by_peak[item, time]
        if isinstance(self.exponent, Tensor):
            slopes.append(by_exponent.sum().reshape(self.exponent.shape))
        if self.inhibition is not None:
            slopes += [by_below.sum(0)[:, None], by_above.sum(0)[:, None]]
        return slopes

    def _settings(self, peaks: Tensor) -> tuple[object, ...]:
        """`units` is (item, row, time): the peak's inverse, its part in the gain, its logarithm."""
        law, exponent = _SQUARE if self.squared else _AS_IT_IS, 1.0
        units = empty(len(peaks), 3, 0)
        if self.exponent is not None:
            is_fixed = not isinstance(self.exponent, Tensor)
            law = _SQUARE_ROOT if is_fixed and self.exponent == 0.5 else _ANY_ROOT
            exponent, unit = float(self.exponent), nonzero(running_max(peaks, self.span))
            rows = unit.reciprocal(), unit ** (exponent / 2 - 1), unit.log2()
            units = torch.stack(rows, 1).expand(-1, -1, peaks.shape[-1])
        weights = empty(0, 2) if self.inhibition is None else torch.cat(self.inhibition, 1)
        return law, exponent, units, weights, self.hop, _window(self.hop, peaks)


def compress(power: Tensor, exponent: Tensor | float, span: int | None) -> Kept:
    is_needed = power.requires_grad or getattr(exponent, "requires_grad", False)
    return _Chain(power, exponent, span=span).forward(
        overwrite=power.is_contiguous() and not is_needed
    )


def compress_backward(
    slope: Tensor, power: Tensor, exponent: Tensor | float, span: int | None, kept: tuple[Tensor]
) -> Slopes:
    return _Chain(power, exponent, span=span).backward(slope, kept)


def inhibit(envelopes: Tensor, *, weights: Weights) -> Kept:
    return _Chain(envelopes, None, weights).forward()


def inhibit_backward(
    slope: Tensor, envelopes: Tensor, *, weights: Weights, kept: tuple[Tensor]
) -> Slopes:
    return _Chain(envelopes, None, weights).backward(slope, kept)


def inhibited_total(envelopes: Tensor, weights: Weights) -> Kept:
    totals, kept, _ = _Chain(envelopes, None, weights, _TOTAL).forward()
    return Kept(totals[..., 0], kept)


def inhibited_total_backward(
    slope: Tensor, envelopes: Tensor, weights: Weights, kept: tuple[Tensor]
) -> Slopes:
    return _Chain(envelopes, None, weights, _TOTAL).backward(slope[..., None], kept)


def channel_energy(signal: Tensor) -> Kept:
    totals, kept, _ = _Chain(signal, hop=_TOTAL, squared=True).forward()
    return Kept(totals[..., 0], kept)


def channel_energy_backward(slope: Tensor, signal: Tensor, kept: tuple[Tensor]) -> Slopes:
    return _Chain(signal, hop=_TOTAL, squared=True).backward(slope[..., None], kept)


def hann_average(signal: Tensor, hop: int, count: int | None = None, squared: bool = False) -> Kept:
    return _Chain(signal, hop=hop, squared=squared).forward(count)


def hann_average_backward(
    slope: Tensor,
    signal: Tensor,
    hop: int,
    count: int | None = None,
    squared: bool = False,
    *,
    kept: tuple[Tensor],
) -> Slopes:
    return _Chain(signal, hop=hop, squared=squared).backward(slope, kept)


def envelope_frames(
    power: Tensor,
    *,
    exponent: Tensor | float,
    span: int | None,
    inhibition: Weights | None,
    hop: int,
) -> Kept:
    return _Chain(power, exponent, inhibition, hop, span=span).forward()


def envelope_frames_backward(
    slope: Tensor,
    power: Tensor,
    *,
    exponent: Tensor | float,
    span: int | None,
    inhibition: Weights | None,
    hop: int,
    kept: tuple[Tensor],
) -> Slopes:
    return _Chain(power, exponent, inhibition, hop, span=span).backward(slope, kept)


def _window(hop: int, like: Tensor) -> Tensor:
    """The rising half, the falling half, and zeros for the last lanes."""
    if hop <= 0:
        return like.new_zeros(WIDTH)
    falling, rising = hann_halves(hop, like)
    return torch.cat([rising, falling, like.new_zeros(WIDTH)])


@shared
def _compress(
    source: Array, law: int, exponent: Scalar, unit: Array, logs: Array, gains: Array, out: Array
) -> None:
    """`out` is `source` times `gains`."""
    inverse, scale, length = unit[0], unit[1], len(source)
    if law == _AS_IT_IS:
        for t in range(length):
            out[t] = source[t]
    elif law == _SQUARE:
        for t in range(length):
            out[t] = source[t] * source[t]
    elif law == _SQUARE_ROOT:
        for t in range(length):
            root = np.sqrt(source[t] * inverse[t] + _SQUARED_FLOOR)
            gain = scale[t] / (root * np.sqrt(root))
            gains[t], out[t] = gain, source[t] * gain
    else:
        bend = exponent * HALF - ONE
        for t in range(length):
            logs[t] = log2(source[t] * inverse[t] + _SQUARED_FLOOR)
        for t in range(length):
            gains[t] = exp2(bend * logs[t])
        for t in range(length):
            gain = gains[t] * scale[t]
            gains[t], out[t] = gain, source[t] * gain


@shared
def _inhibit(ring: Array, channel: int, weights: Array, out: Array) -> None:
    own, below, above = ring[channel % 3], ring[(channel + 2) % 3], ring[(channel + 1) % 3]
    if len(weights):
        lower, upper = weights[channel, 0], weights[channel, 1]
        for t in range(len(own)):
            out[t] = at_least(own[t] - lower * below[t] - upper * above[t], ZERO)
    else:
        for t in range(len(own)):
            out[t] = own[t]


@shared
def _fill(row: Array, value: Scalar) -> None:
    for t in range(len(row)):
        row[t] = value


@kernel
def _forward(
    start: int,
    stop: int,
    source: Array,
    law: int,
    exponent: Scalar,
    units: Array,
    weights: Array,
    hop: int,
    window: Array,
    result: Array,
) -> None:
    _, channels, length = source.shape
    margin, room = max(hop, 0), np.zeros((5, length), np.float32)
    ring, logs, gains = room[:3], room[3], room[4]
    padded = np.zeros((1, length + (result.shape[2] + 2) * margin + WIDTH), np.float32)[0]
    line = padded[margin : margin + length]
    for item in range(start, stop):
        _fill(ring[2], ZERO)
        for newest in range(channels + 1):
            if newest < channels:
                row = ring[newest % 3]
                _compress(source[item, newest], law, exponent, units[item], logs, gains, row)
            else:
                _fill(ring[newest % 3], ZERO)
            if not newest:
                continue
            out = result[item, newest - 1]
            _inhibit(ring, newest - 1, weights, out if hop == _EVERY_SAMPLE else line)
            if hop == _TOTAL:
                total = 0.0
                for t in range(length):
                    total += line[t]
                out[0] = total
            for frame in range(len(out) if hop > 0 else 0):
                sums = zeros()
                for lag in range(0, 2 * hop, WIDTH):
                    sums = sums + load(padded, frame * hop + lag) * load(window, lag)
                out[frame] = side_sum(sums + swapped(sums))


@kernel
def _backward(
    start: int,
    stop: int,
    source: Array,
    law: int,
    exponent: Scalar,
    units: Array,
    weights: Array,
    hop: int,
    window: Array,
    slope: Array,
    by_source: Array,
    by_units: Array,
    sums: Array,
) -> None:
    """`sums` gets each channel's part of the slopes by the exponent and its two weights."""
    _, channels, length = source.shape
    room = np.zeros((10, length), np.float32)
    ring, logs, gains, line = room[:3], room[3:6], room[6:9], room[9]
    # The slopes by the inhibited envelopes, before they are rectified.
    inner = np.zeros((3, length + max(hop, 0) + WIDTH), np.float32)
    for item in range(start, stop):
        unit = units[item]
        _fill(ring[2], ZERO)
        _fill(inner[2], ZERO)
        for newest in range(channels + 2):
            at = newest % 3
            if newest < channels:
                _compress(source[item, newest], law, exponent, unit, logs[at], gains[at], ring[at])
            elif newest == channels:
                _fill(ring[at], ZERO)

            channel = newest - 1
            own = inner[(newest + 2) % 3]
            if channel == channels:
                _fill(own, ZERO)
            elif channel >= 0:
                _spread(slope[item, channel], hop, window, length, own)
                if len(weights):
                    _inhibit(ring, channel, weights, line)
                    below, above, by_below, by_above = ring[(newest + 1) % 3], ring[at], ZERO, ZERO
                    for t in range(length):
                        own[t] *= ONE if line[t] > ZERO else ZERO
                    for t in range(length):
                        by_below -= own[t] * below[t]
                        by_above -= own[t] * above[t]
                    sums[item, channel, 1], sums[item, channel, 2] = by_below, by_above

            channel = newest - 2
            if channel < 0:
                continue
            at = channel % 3
            own, below, above = inner[at], inner[(at + 2) % 3], inner[(at + 1) % 3]
            if len(weights):
                lower = weights[channel - 1, 1] if channel else ZERO
                upper = weights[channel + 1, 0] if channel + 1 < channels else ZERO
                for t in range(length):
                    line[t] = own[t] - lower * below[t] - upper * above[t]
                own = line
            row, out = source[item, channel], by_source[item, channel]
            if law == _AS_IT_IS:
                for t in range(length):
                    out[t] = own[t]
            elif law == _SQUARE:
                for t in range(length):
                    out[t] = TWO * own[t] * row[t]
            else:
                bend, gain, log = exponent * HALF - ONE, gains[at], logs[at]
                inverse, log_unit, by_unit, by_log = unit[0], unit[2], by_units[item], ZERO
                for t in range(length):
                    share, weighted = row[t] * inverse[t], own[t] * gain[t]
                    curved = bend * weighted * (share / (share + _SQUARED_FLOOR))
                    out[t] = weighted + curved
                    by_unit[t] += curved * _SQUARED_FLOOR
                # A sum has a loop of its own. Beside a store, its order would depend on addresses.
                for t in range(length):
                    by_log += own[t] * gain[t] * row[t] * (log[t] + log_unit[t])
                sums[item, channel, 0] = by_log * LN2 * HALF


@shared
def _spread(slope: Array, hop: int, window: Array, length: int, out: Array) -> None:
    """The adjoint of framing. It writes up to a hop and some lanes past `length`."""
    if hop == _TOTAL:
        _fill(out, slope[0])
    elif hop == _EVERY_SAMPLE:
        for t in range(length):
            out[t] = slope[t]
    else:
        for frame in range((length + hop - 1) // hop):
            own = slope[frame] if frame < len(slope) else ZERO
            following = slope[frame + 1] if frame + 1 < len(slope) else ZERO
            for lag in range(0, hop, WIDTH):
                both = load(window, hop + lag) * own + load(window, lag) * following
                store(out, frame * hop + lag, both)
