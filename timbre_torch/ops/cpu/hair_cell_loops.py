"""Compression, inhibition and framing in one pass.

An item's channels pass through rings of three rows, so no step's output reaches memory. The
backward pass computes them again.
"""

import numpy as np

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
from timbre_torch.ops.envelopes.hair_cells import FLOOR

AS_IT_IS, SQUARE, SQUARE_ROOT, ANY_ROOT = range(4)
EVERY_SAMPLE, TOTAL = 0, -1  # in place of a hop
_SQUARED_FLOOR = single(FLOOR**2)


@shared
def _compress(
    source: Array, law: int, exponent: Scalar, unit: Array, logs: Array, gains: Array, out: Array
) -> None:
    """`out` is `source` times `gains`."""
    inverse, scale, length = unit[0], unit[1], len(source)
    if law == AS_IT_IS:
        for t in range(length):
            out[t] = source[t]
    elif law == SQUARE:
        for t in range(length):
            out[t] = source[t] * source[t]
    elif law == SQUARE_ROOT:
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
def chain_forward(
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
            _inhibit(ring, newest - 1, weights, out if hop == EVERY_SAMPLE else line)
            if hop == TOTAL:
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
def chain_backward(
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
            if law == AS_IT_IS:
                for t in range(length):
                    out[t] = own[t]
            elif law == SQUARE:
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
    if hop == TOTAL:
        _fill(out, slope[0])
    elif hop == EVERY_SAMPLE:
        for t in range(length):
            out[t] = slope[t]
    else:
        for frame in range((length + hop - 1) // hop):
            own = slope[frame] if frame < len(slope) else ZERO
            following = slope[frame + 1] if frame + 1 < len(slope) else ZERO
            for lag in range(0, hop, WIDTH):
                both = load(window, hop + lag) * own + load(window, lag) * following
                store(out, frame * hop + lag, both)
