"""Sixteen float32 numbers in vector registers, for loops that the compiler would not vectorise.

As complex numbers they are eight real parts and then eight imaginary parts. Arrays are read as flat
memory, at offsets that count floats, and nothing is checked.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from timbre_torch.ops.cpu.runtime.arithmetic import Array
from timbre_torch.ops.cpu.runtime.compiling import inline, shared

WIDTH, SIDE = 16, 8
_FLAGS = ("contract", "nsz")
_SWAPPED = [*range(SIDE, WIDTH), *range(SIDE)]


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.FloatType(), WIDTH))


_LANES = _Lanes("Lanes")


def _shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(first, second, mask)


def _repeated(builder: Any, value: Any, count: int = WIDTH) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, 1), ir.Undefined)
    one = builder.insert_element(empty, value, ir.IntType(32)(0))
    return _shuffle(builder, one, one, [0] * count)


def _address(builder: Any, data: Any, offset: Any, count: int) -> Any:
    floats = builder.gep(builder.bitcast(data, ir.FloatType().as_pointer()), [offset])
    return builder.bitcast(floats, ir.VectorType(ir.FloatType(), count).as_pointer())


def _read(builder: Any, data: Any, offset: Any, count: int) -> Any:
    return builder.load(_address(builder, data, offset, count), align=4)


def _write(builder: Any, data: Any, offset: Any, values: Any) -> None:
    builder.store(values, _address(builder, data, offset, values.type.count), align=4)


def _instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make ``emit(builder, *values)`` callable in kernels. Arrays arrive as their addresses."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = []
            for index, kind in enumerate(signature.args[0]):
                value = builder.extract_value(packed[0], index)
                if isinstance(kind, types.Array):
                    value = context.make_array(kind)(context, builder, value).data
                elif isinstance(kind, types.Integer):
                    value = context.cast(builder, value, kind, types.int64)
                values.append(value)
            emitted = emit(builder, *values)
            return context.get_dummy_value() if emitted is None else emitted

        def typed(_: Any, *kinds: Any) -> Any:
            return result(types.StarArgTuple.from_types(kinds)), generate

        return intrinsic(typed)

    return decorate


def _define(operation: Any, name: str) -> None:
    """``lanes + lanes`` and the like. The right side may be one float32."""

    def typer(left: Any, right: Any) -> Any:
        return _LANES if left == _LANES and right in (_LANES, types.float32) else None

    def generate(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        right = values[1] if signature.args[1] == _LANES else _repeated(builder, values[1])
        return getattr(builder, name)(values[0], right, flags=_FLAGS)

    type_callable(operation)(lambda _: typer)
    lower_builtin(operation, _LANES, _LANES)(generate)
    lower_builtin(operation, _LANES, types.float32)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@_instruction(_LANES)
def zeros(_: Any) -> Any:
    return ir.Constant(ir.VectorType(ir.FloatType(), WIDTH), None)


@_instruction(_LANES)
def load(builder: Any, array: Any, offset: Any) -> Any:
    return _read(builder, array, offset, WIDTH)


@_instruction(_LANES)
def load_twice(builder: Any, array: Any, offset: Any) -> Any:
    """Eight real numbers, for both sides."""
    side = _read(builder, array, offset, SIDE)
    return _shuffle(builder, side, side, [*range(SIDE)] * 2)


@_instruction(_LANES)
def load_complex(builder: Any, array: Any, offset: Any) -> Any:
    """One complex number, eight times."""
    parts = [builder.add(offset, offset.type(part)) for part in (0, 1)]
    real, imaginary = (_read(builder, array, part, 1) for part in parts)
    return _shuffle(builder, real, imaginary, [0] * SIDE + [1] * SIDE)


@_instruction(types.none)
def store(builder: Any, array: Any, offset: Any, lanes: Any) -> None:
    _write(builder, array, offset, lanes)


@_instruction(types.none)
def store_side(builder: Any, array: Any, offset: Any, lanes: Any) -> None:
    """The first eight."""
    _write(builder, array, offset, _shuffle(builder, lanes, lanes, range(SIDE)))


@_instruction(_LANES)
def swapped(builder: Any, lanes: Any) -> Any:
    """Real parts for imaginary ones, and the other way round."""
    return _shuffle(builder, lanes, lanes, _SWAPPED)


def _times_i(builder: Any, lanes: Any) -> Any:
    real, imaginary = (
        _shuffle(builder, lanes, lanes, x) for x in (_SWAPPED[SIDE:], _SWAPPED[:SIDE])
    )
    return _shuffle(builder, builder.fneg(imaginary, flags=_FLAGS), real, range(WIDTH))


times_i = _instruction(_LANES)(_times_i)


@_instruction(_LANES)
def rotated(builder: Any, lanes: Any, array: Any, offset: Any) -> Any:
    """Times one complex number."""
    terms = []
    for part, factor in enumerate([lanes, _times_i(builder, lanes)]):
        one = _read(builder, array, builder.add(offset, offset.type(part)), 1)
        terms.append(builder.fmul(factor, _shuffle(builder, one, one, [0] * WIDTH), flags=_FLAGS))
    return builder.fadd(*terms, flags=_FLAGS)


@_instruction(types.float32)
def side_sum(builder: Any, lanes: Any) -> Any:
    """Of the first eight."""
    for half in (4, 2, 1):
        parts = (_shuffle(builder, lanes, lanes, range(at, at + half)) for at in (0, half))
        lanes = builder.fadd(*parts)
    return builder.extract_element(lanes, ir.IntType(32)(0))


@_instruction(types.none)
def _transpose_square(
    builder: Any, source: Any, at: Any, stride: Any, target: Any, to: Any, target_stride: Any
) -> None:
    def offsets(start: Any, step: Any) -> list[Any]:
        return [builder.add(start, builder.mul(step, step.type(row))) for row in range(SIDE)]

    rows = [_read(builder, source, offset, SIDE) for offset in offsets(at, stride)]
    for bit in (4, 2, 1):  # exchange that bit of the row's number with that of the column's
        low = [SIDE + column - bit if column & bit else column for column in range(SIDE)]
        rows = [
            _shuffle(builder, rows[row & ~bit], rows[row | bit], [x + (row & bit) for x in low])
            for row in range(SIDE)
        ]
    for offset, row in zip(offsets(to, target_stride), rows, strict=True):
        _write(builder, target, offset, row)


@_instruction(types.none)
def _copy_one(builder: Any, source: Any, at: Any, target: Any, to: Any) -> None:
    _write(builder, target, to, _read(builder, source, at, 1))


@shared
def transpose(
    source: Array, at: int, stride: int, target: Array, to: int, pitch: int, rows: int, columns: int
) -> None:
    """Write rows that lie `stride` apart from `at` as columns of rows `pitch` apart from `to`."""
    whole_rows, whole_columns = rows & -SIDE, columns & -SIDE
    for row in range(0, whole_rows, SIDE):
        for column in range(0, whole_columns, SIDE):
            corner = at + row * stride + column
            _transpose_square(source, corner, stride, target, to + column * pitch + row, pitch)
    for row in range(rows):
        for column in range(whole_columns if row < whole_rows else 0, columns):
            _copy_one(source, at + row * stride + column, target, to + column * pitch + row)


@inline
def scratch(size: int) -> Array:
    """So many zeros, from the start of a cache line."""
    room = np.zeros(size + WIDTH, np.float32)
    start = -(np.int64(room.ctypes.data) >> 2) & (WIDTH - 1)
    return room[start : start + size]
