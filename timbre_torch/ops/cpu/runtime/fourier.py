"""Eight complex FFTs at once, one in each lane, for kernels to call between their other steps.

A library's FFT would need whole arrays in memory before and after it, and a new plan at each call.
This one is the inverse transform, unscaled, in place and by decimation in time.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from timbre_torch.ops.cpu.runtime.arithmetic import HALF, Array, single
from timbre_torch.ops.cpu.runtime.compiling import shared
from timbre_torch.ops.cpu.runtime.lanes import WIDTH, load, rotated, store, times_i

# Odd radices come first, so that no stride is a power of two, which a cache handles badly.
_RADICES = (7, 5, 3, 4, 2)
_LEAF = 320  # points that stay in the first-level cache
_SIN3 = single(math.sin(2 * math.pi / 3))
_COS5, _SIN5, _COS7, _SIN7 = (
    tuple(single(function(2 * math.pi * k / radix)) for k in range(4))
    for radix in (5, 7)
    for function in (math.cos, math.sin)
)


class Transform(NamedTuple):
    places: Array
    """The offset at which each point of the input goes. The output is in order."""
    spans: Array
    """The lengths of the transforms that each stage starts from, and at last the whole."""
    twiddles: Array


@lru_cache(maxsize=16)
def plan(size: int) -> Transform | None:
    """None if the size has a prime factor above 7."""
    spans, places, twiddles = [1], np.zeros(1, np.int64), [np.zeros(0)]
    for radix in _RADICES:
        while size // spans[-1] % radix == 0:
            span = spans[-1]
            turns = np.arange(span)[:, None] * np.arange(1, radix) / (span * radix)
            twiddles.append(np.exp(2j * np.pi * turns).ravel())
            places = (places[:, None] + span * np.arange(radix)).ravel()
            spans.append(span * radix)
    if spans[-1] != size:
        return None
    parts = np.concatenate(twiddles).astype(np.complex64).view(np.float32)
    return Transform(places * WIDTH, np.array(spans, np.int64), parts)


@shared
def transform(points: Array, spans: Array, twiddles: Array) -> None:
    """Depth first: a stage runs on a stretch as soon as the earlier stages have finished it.

    Stages that have only zeros to add may be left off the start of `spans`.
    """
    leaf = spans[0]
    for span in spans:
        leaf = span if span <= _LEAF else leaf
    for end in range(leaf, spans[-1] + 1, leaf):
        for stage in range(len(spans) - 1):
            span, whole = spans[stage], spans[stage + 1]
            extent = whole if whole > leaf else leaf
            if end % extent:
                break
            _stage(points, (end - extent) * WIDTH, end * WIDTH, span, whole // span, twiddles)


@shared
def _stage(x: Array, first: int, end: int, span: int, radix: int, twiddles: Array) -> None:
    gap = span * WIDTH
    for group in range(first, end, gap * radix):
        for index in range(span):
            at, turn = group + index * WIDTH, 2 * (span - 1 + index * (radix - 1))
            a, b = load(x, at), rotated(load(x, at + gap), twiddles, turn)
            if radix == 2:
                store(x, at, a + b)
                store(x, at + gap, a - b)
                continue
            c = rotated(load(x, at + 2 * gap), twiddles, turn + 2)
            if radix == 3:
                even, odd = a - (b + c) * HALF, times_i(b - c) * _SIN3
                store(x, at, a + (b + c))
                store(x, at + gap, even + odd)
                store(x, at + 2 * gap, even - odd)
                continue
            d = rotated(load(x, at + 3 * gap), twiddles, turn + 4)
            if radix == 4:
                even, odd = a - c, times_i(b - d)
                store(x, at, (a + c) + (b + d))
                store(x, at + gap, even + odd)
                store(x, at + 2 * gap, (a + c) - (b + d))
                store(x, at + 3 * gap, even - odd)
                continue
            e = rotated(load(x, at + 4 * gap), twiddles, turn + 6)
            if radix == 5:
                s1, s2, d1, d2 = b + e, c + d, times_i(b - e), times_i(c - d)
                store(x, at, a + s1 + s2)
                even, odd = a + s1 * _COS5[1] + s2 * _COS5[2], d1 * _SIN5[1] + d2 * _SIN5[2]
                store(x, at + gap, even + odd)
                store(x, at + 4 * gap, even - odd)
                even, odd = a + s1 * _COS5[2] + s2 * _COS5[1], d1 * _SIN5[2] - d2 * _SIN5[1]
                store(x, at + 2 * gap, even + odd)
                store(x, at + 3 * gap, even - odd)
                continue
            f = rotated(load(x, at + 5 * gap), twiddles, turn + 8)
            g = rotated(load(x, at + 6 * gap), twiddles, turn + 10)
            s1, s2, s3 = b + g, c + f, d + e
            d1, d2, d3 = times_i(b - g), times_i(c - f), times_i(d - e)
            store(x, at, a + s1 + s2 + s3)
            _, cos1, cos2, cos3 = _COS7
            _, sin1, sin2, sin3 = _SIN7
            even, odd = a + s1 * cos1 + s2 * cos2 + s3 * cos3, d1 * sin1 + d2 * sin2 + d3 * sin3
            store(x, at + gap, even + odd)
            store(x, at + 6 * gap, even - odd)
            even, odd = a + s1 * cos2 + s2 * cos3 + s3 * cos1, d1 * sin2 - d2 * sin3 - d3 * sin1
            store(x, at + 2 * gap, even + odd)
            store(x, at + 5 * gap, even - odd)
            even, odd = a + s1 * cos3 + s2 * cos1 + s3 * cos2, d1 * sin3 - d2 * sin1 + d3 * sin2
            store(x, at + 3 * gap, even + odd)
            store(x, at + 4 * gap, even - odd)
