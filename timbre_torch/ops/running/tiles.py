"""Work in pieces that stay in the processor's cache.

On a CPU, a chain of operations on one large array spends most of its time on fresh memory.
Other devices take the array whole, since there the number of kernel launches matters more. So do
compilers, which fuse the operations themselves.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

from timbre_torch.ops.running.modes import is_traced, is_transformed, wants_gradient

TILED_DEVICES = ("cpu",)
TILE_ELEMENTS = 1 << 19
# A whole pipeline takes this many tiles' worth of samples at once: 48 s at 44.1 kHz.
_TILES_PER_GROUP = 4

Result = TypeVar("Result", bound=Tensor | tuple[Tensor, ...])
Tile = tuple[Tensor, ...]


def is_tiled(device: torch.device) -> bool:
    return device.type in TILED_DEVICES and not is_traced()


def tile_size(count: int, elements_each: int, device: torch.device) -> int:
    """How many of `count` slices, each of so many elements, to take at once."""
    if not is_tiled(device):
        return count
    tiles = min(count, -(-count * max(elements_each, 1) // TILE_ELEMENTS))
    return -(-count // tiles)


def split(tensor: Tensor, elements_each: int, dim: int = 0) -> Sequence[Tensor]:
    """Tiles along `dim`, each of whose slices stands for so many elements of work."""
    if not is_tiled(tensor.device):
        return [tensor]
    size = tile_size(tensor.shape[dim], elements_each, tensor.device)
    return [tensor] if size == tensor.shape[dim] else list(torch.split(tensor, size, dim))


def join(parts: Sequence[Tensor], dim: int) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(list(parts), dim)


def map_tiles(
    function: Callable[..., Result], *inputs: Tensor, dim: int = 1, recycle: bool = False
) -> Result:
    """``function(*inputs)``, for a function that treats the slices along 0 and `dim` apart.

    The first input has the full size along both. Others may have size 1, as in broadcasting.
    With `recycle`, the result may be written over the first input, whose shape it must have.
    """
    first = inputs[0]
    if not is_tiled(first.device):
        return function(*inputs)
    items, width = first.shape[0], first.shape[dim]
    rows = tile_size(items, first.numel() // items, first.device)
    columns = tile_size(width, first.numel() // (items * width), first.device)
    if (rows, columns) == (items, width):
        return function(*inputs)
    tiles = (
        (function(*tile) for tile in _split(row, columns, dim)) for row in _split(inputs, rows, 0)
    )
    return stitch(tiles, first, width, dim, recycle)


def map_items(
    function: Callable[..., Result], first: Tensor, *others: Tensor | None, each: int | None = None
) -> Result:
    """``function(first, *others)``, for a function that treats items apart but needs each whole.

    An item stands for `each` elements of work; by default, for its size in the first input.
    """
    if not is_tiled(first.device):
        return function(first, *others)
    rows = tile_size(len(first), first[0].numel() if each is None else each, first.device)
    if rows == len(first):
        return function(first, *others)
    return stitch(([function(*row)] for row in _split((first, *others), rows, 0)), first)


def map_groups(function: Callable[..., Result], signal: Tensor, *others: Tensor | None) -> Result:
    """``function(signal, *others)`` for a pipeline, with memory bounded over the batch.

    Groups are larger than tiles, because each one reads the filters' tables or builds them anew.
    A gradient to the signal passes through arrays of the group's size, which are better small.
    """
    if not is_tiled(signal.device):
        return function(signal, *others)
    tiles = 1 if wants_gradient(signal) else _TILES_PER_GROUP
    size = max(1, round(tiles * TILE_ELEMENTS / signal[0].numel()))
    return map_items(function, signal, *others, each=TILE_ELEMENTS // size)


def map_channels(function: Callable[..., Result], *inputs: Tensor) -> Result:
    """``function(*inputs)`` on a few channels at a time, from the first, with all their items."""
    first = inputs[0]
    if not is_tiled(first.device):
        return function(*inputs)
    channels = first.shape[1]
    columns = tile_size(channels, first.numel() // channels, first.device)
    if columns == channels:
        return function(*inputs)
    return stitch([(function(*tile) for tile in _split(inputs, columns, 1))], first, channels)


def sum_over_time(function: Callable[[Tensor], Tensor], signal: Tensor) -> Tensor:
    """``function(signal).sum(-1)``, for a function that treats items and instants apart."""

    def total(items: Tensor) -> Tensor:
        tiles = split(items, math.prod(items.shape[:-1]), -1)
        return torch.stack([function(tile).sum(-1) for tile in tiles]).sum(0)

    return map_items(total, signal)


def stitch(
    tiles: Iterable[Iterable[Result]],
    source: Tensor,
    width: int | None = None,
    dim: int = 1,
    recycle: bool = False,
) -> Result:
    """Join rows of tiles into results with the items of `source`, and `width` along `dim`.

    Without `width`, each row is one tile. With `recycle`, they may be written over `source`.
    """
    if not is_tiled(source.device):
        whole = [list(row) for row in tiles]
        return _like(whole[0][0], _concatenate([map(_as_tuple, row) for row in whole], dim))
    rows = map(iter, tiles)
    first_row = next(rows)
    first = next(first_row)
    grid = (map(_as_tuple, row) for row in chain([chain([first], first_row)], rows))
    parts = _as_tuple(first)
    if is_transformed() or wants_gradient(*parts):
        return _like(first, _concatenate(grid, dim))
    if recycle:
        joined: Tile = (source,)
    else:
        joined = tuple(_room_for(part, len(source), width, dim) for part in parts)
    _fill(joined, grid, dim)
    return _like(first, joined)


def _like(tile: Result, joined: Tile) -> Result:
    return cast(Result, joined[0] if isinstance(tile, Tensor) else joined)


def _as_tuple(result: Tensor | Tile) -> Tile:
    return (result,) if isinstance(result, Tensor) else result


def _split(inputs: Sequence[Any], size: int, dim: int) -> Iterator[tuple[Any, ...]]:
    count = -(-inputs[0].shape[dim] // size)
    pieces = [
        [x] * count if x is None or x.shape[dim] == 1 or count == 1 else x.split(size, dim)
        for x in inputs
    ]
    return zip(*pieces, strict=True)


def _concatenate(grid: Iterable[Iterable[Tile]], dim: int) -> Tile:
    rows = [[join(parts, dim) for parts in zip(*row, strict=True)] for row in grid]
    return tuple(join(parts, 0) for parts in zip(*rows, strict=True))


def _room_for(part: Tensor, items: int, width: int | None, dim: int) -> Tensor:
    shape = list(part.shape)
    shape[0] = items
    if width is not None:
        shape[dim] = width
    return part.new_empty(shape)


def _fill(results: Tile, grid: Iterable[Iterable[Tile]], dim: int) -> None:
    """Write each tile into place and drop it. Autograd would copy the whole for each tile."""
    top = 0
    for row in grid:
        left = 0
        for tile in row:
            for result, part in zip(results, tile, strict=True):
                place = result.narrow(0, top, len(part))
                if place.shape != part.shape:
                    place = place.narrow(dim, left, part.shape[dim])
                place.copy_(part)
            left += tile[0].shape[dim] if tile[0].ndim > dim else 0
        top += len(tile[0])
