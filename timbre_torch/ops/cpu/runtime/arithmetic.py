"""Arithmetic in float32 that vectorises, which calls to the C library do not. NaN stays NaN.

In a kernel a bare ``1.0`` is a float64, and halves the speed of all that it touches. Write
``single(1)``. Index rows from 0 up, after slicing them: an index that might be negative does not
vectorise. `log2` and `exp2` are quicker in a loop each than in one.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from timbre_torch.ops.cpu.runtime.compiling import inline

# Numba's scalars and arrays, which a type checker cannot follow.
Scalar = Any
Array = Any

single: Any = np.float32
ZERO, HALF, ONE, TWO = single(0), single(0.5), single(1), single(2)
LN2 = single(math.log(2))

_ROOT_OF_HALF = 0x3F3504F3  # as bits
_ROUNDER = single(2**23 + 127)  # added to a whole number, it leaves an exponent in the low bits


def _interpolate(function: Any, low: float, high: float, degree: int) -> tuple[Scalar, ...]:
    fit = np.polynomial.Chebyshev.interpolate(function, degree, (low, high))
    return tuple(map(single, fit.convert(kind=np.polynomial.Polynomial).coef))


_LOG = _interpolate(lambda x: np.log1p(x) / x / math.log(2), 0.5**0.5 - 1, 2**0.5 - 1, 7)
_EXP = _interpolate(lambda x: np.expm1(x * math.log(2)) / x, -0.5, 0.5, 5)


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda _, value: (target(source), generate))


bits_of = _reinterpret(types.float32, types.int32)
from_bits = _reinterpret(types.int32, types.float32)


@inline
def log2(x: Scalar) -> Scalar:
    """For x from 1.2e-38 up, within 2e-7 and rounding. Zero reads -127."""
    exponent = np.int32(np.int32(bits_of(x) - _ROOT_OF_HALF) >> 23)
    m = from_bits(np.int32(bits_of(x) - (exponent << 23))) - ONE
    c, square = _LOG, m * m
    low = c[0] + c[1] * m + square * (c[2] + c[3] * m)
    high = c[4] + c[5] * m + square * (c[6] + c[7] * m)
    result = single(exponent) + m * (low + square * square * high)
    return result if x < single(np.inf) else x


@inline
def exp2(x: Scalar) -> Scalar:
    """Within 2e-7 of its value. It is zero below -126.5 and infinite above 127.5."""
    x = at_most(at_least(x, single(-127)), single(128))
    whole = np.rint(x)
    f, c = x - whole, _EXP
    square = f * f
    series = c[0] + c[1] * f + square * (c[2] + c[3] * f + square * (c[4] + c[5] * f))
    return (ONE + f * series) * from_bits(np.int32(bits_of(whole + _ROUNDER) << 23))


@inline
def at_least(x: Scalar, floor: Scalar) -> Scalar:
    return floor if x < floor else x


@inline
def at_most(x: Scalar, ceiling: Scalar) -> Scalar:
    return ceiling if x > ceiling else x


@inline
def largest(values: Array) -> Scalar:
    """Of the moduli of a row, or NaN. As integers they keep their order, and vectorise."""
    top = np.int32(0)
    for index in range(len(values)):
        top = max(top, np.int32(bits_of(values[index]) & 0x7FFFFFFF))
    return from_bits(top)
