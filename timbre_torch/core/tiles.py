"""Work in pieces that stay in the processor's cache.

On a CPU, a chain of operations on one large array spends most of its time on fresh memory.
Other devices take the array whole, since there the number of kernel launches matters more.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import TypeVar, cast

import torch
from torch import Tensor

TILE_ELEMENTS = 1 << 18
# A whole pipeline takes this many tiles' worth of samples at once: 48 s at 44.1 kHz.
_TILES_PER_GROUP = 8

Result = TypeVar("Result", bound=Tensor | tuple[Tensor, ...])
Tile = tuple[Tensor, ...]


def tile_size(count: int, elements_each: int, device: torch.device) -> int:
    """How many of `count` slices, each of so many elements, to take at once."""
    if device.type != "cpu":
        return count
    tiles = min(count, -(-count * elements_each // TILE_ELEMENTS))
    return -(-count // tiles)


def map_tiles(
    function: Callable[..., Result], *inputs: Tensor, dim: int = 1, recycle: bool = False
) -> Result:
    """``function(*inputs)``, for a function that treats the slices along 0 and `dim` apart.

    The first input has the full size along both. Others may have size 1, as in broadcasting.
    With `recycle`, the result may be written over the first input, whose shape it must have.
    """
    first = inputs[0]
    items, width = first.shape[0], first.shape[dim]
    rows = tile_size(items, first.numel() // items, first.device)
    columns = tile_size(width, first.numel() // (items * width), first.device)
    if (rows, columns) == (items, width):
        return function(*inputs)
    tiles = (
        (function(*tile) for tile in _split(row, columns, dim)) for row in _split(inputs, rows, 0)
    )
    return stitch(tiles, items, width, dim, into=first if recycle else None)


def map_items(function: Callable[..., Result], *inputs: Tensor) -> Result:
    """``function(*inputs)``, for a function that treats items apart but needs each one whole."""
    first = inputs[0]
    rows = tile_size(len(first), first.numel() // len(first), first.device)
    if rows == len(first):
        return function(*inputs)
    return stitch(([function(*row)] for row in _split(inputs, rows, 0)), len(first))


def map_groups(
    function: Callable[[Tensor, Tensor | None], Result], signal: Tensor, lengths: Tensor | None
) -> Result:
    """``function(signal, lengths)`` for a pipeline, with memory bounded over the batch.

    Groups are much larger than tiles, because each one lays out the filters anew.
    """
    each = signal[0].numel()
    fitting = max(1, round(_TILES_PER_GROUP * TILE_ELEMENTS / each))
    size = min(fitting, len(signal)) if signal.is_cpu else len(signal)
    return map_padded(function, signal, lengths, size)


def map_padded(
    function: Callable[[Tensor, Tensor | None], Result],
    signal: Tensor,
    lengths: Tensor | None,
    size: int,
) -> Result:
    """``function(signal, lengths)`` on `size` items at a time."""
    if size == len(signal):
        return function(signal, lengths)
    groups = signal.split(size)
    counts = [None] * len(groups) if lengths is None else lengths.split(size)
    return stitch(([result] for result in map(function, groups, counts)), len(signal))


def map_channels(function: Callable[..., Result], *inputs: Tensor) -> Result:
    """``function(*inputs)`` on a few channels at a time, from the first, with all their items."""
    items, channels = inputs[0].shape[:2]
    columns = tile_size(channels, inputs[0].numel() // channels, inputs[0].device)
    if columns == channels:
        return function(*inputs)
    return stitch([(function(*tile) for tile in _split(inputs, columns, 1))], items, channels)


def sum_over_time(function: Callable[[Tensor], Tensor], signal: Tensor) -> Tensor:
    """``function(signal).sum(-1)``, for a function that treats items and instants apart."""

    def total(items: Tensor) -> Tensor:
        size = tile_size(items.shape[-1], items[..., 0].numel(), items.device)
        return torch.stack([function(tile).sum(-1) for tile in items.split(size, -1)]).sum(0)

    return map_items(total, signal)


def stitch(
    tiles: Iterable[Iterable[Result]],
    items: int,
    width: int | None = None,
    dim: int = 1,
    into: Tensor | None = None,
) -> Result:
    """Join rows of tiles into results of size `items` along 0 and `width` along `dim`.

    Without `width`, each row is one tile.
    """
    rows = map(iter, tiles)
    first_row = next(rows)
    first = next(first_row)
    grid = (map(_as_tuple, row) for row in chain([chain([first], first_row)], rows))
    if any(part.requires_grad for part in _as_tuple(first)):
        joined = _concatenate(grid, dim)
    else:
        parts = _as_tuple(first)
        joined = (
            tuple(_room_for(part, items, width, dim) for part in parts) if into is None else (into,)
        )
        _fill(joined, grid, dim)
    return cast(Result, joined[0] if isinstance(first, Tensor) else joined)


def _as_tuple(result: Tensor | Tile) -> Tile:
    return (result,) if isinstance(result, Tensor) else result


def _split(inputs: Sequence[Tensor], size: int, dim: int) -> Iterator[Tile]:
    count = -(-inputs[0].shape[dim] // size)
    pieces = [
        [x] * count if x.shape[dim] == 1 or count == 1 else x.split(size, dim) for x in inputs
    ]
    return zip(*pieces, strict=True)


def _join(parts: Sequence[Tensor], dim: int) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(list(parts), dim)


def _concatenate(grid: Iterable[Iterable[Tile]], dim: int) -> Tile:
    rows = [[_join(parts, dim) for parts in zip(*row, strict=True)] for row in grid]
    return tuple(_join(parts, 0) for parts in zip(*rows, strict=True))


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
