"""Work in pieces that stay in the processor's cache.

On a CPU, a chain of operations on one large array spends most of its time on fresh memory.
Other devices take a batch whole, since there the number of kernel launches matters more. They cut
only a long item, into stretches that bound its memory. Compilers fuse the operations themselves.

The decorators cut a function's positional tensors, and hand its other arguments over whole. The
first tensor has the full size. The others may have size 1, as in broadcasting.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import wraps
from itertools import chain
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

from timbre_torch.core.screening import already_screened
from timbre_torch.ops.running.kernels import runs_kernels
from timbre_torch.ops.running.modes import is_traced, is_transformed, wants_gradient

TILED_DEVICES = ("cpu",)
TILE_ELEMENTS = 1 << 19
STRETCH_ELEMENTS = 1 << 24
# A whole pipeline takes this many tiles' worth of samples at once: 48 s at 44.1 kHz.
_TILES_PER_GROUP = 4
# Filters ring for a while, so a group holds only so many sounds, however short they are.
_LARGEST_GROUP = 256
# Kernels keep their own work in the cache, and take so many channels at once.
_KERNEL_TILES, _KERNEL_CHANNELS = 8, 16

# It returns a tensor, or a tuple or dict of tensors.
Function = TypeVar("Function", bound=Callable[..., Any])


def is_tiled(device: torch.device) -> bool:
    return device.type in TILED_DEVICES and not is_traced()


def is_accelerator(device: torch.device) -> bool:
    return device.type not in TILED_DEVICES


def tile_size(count: int, elements_each: int, device: torch.device, an_item: int = 0) -> int:
    """How many of `count` slices, each of so many elements, to take at once.

    An accelerator counts only the elements that a slice has for `an_item`.
    """
    if is_traced():
        return count
    each, most = (elements_each, TILE_ELEMENTS) if is_tiled(device) else (an_item, STRETCH_ELEMENTS)
    tiles = min(count, -(-count * max(each, 1) // most))
    return -(-count // tiles)


def split(tensor: Tensor, elements_each: int, dim: int = 0, an_item: int = 0) -> Sequence[Tensor]:
    """Tiles along `dim`, each of whose slices stands for so many elements of work."""
    if is_traced():
        return [tensor]
    size = tile_size(tensor.shape[dim], elements_each, tensor.device, an_item)
    return [tensor] if size == tensor.shape[dim] else list(torch.split(tensor, size, dim))


def join(parts: Sequence[Tensor], dim: int) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(list(parts), dim)


def by_tiles(
    dim: int = 1, *, in_place: bool = False, of_kernels: bool = False
) -> Callable[[Function], Function]:
    """For a function that treats the slices along 0 and `dim` apart.

    With `in_place`, the result may be written over the first tensor, whose shape it must have.
    `of_kernels` says that the function is a chain of fused operations.
    """

    def decorate(function: Function) -> Function:
        @wraps(function)
        def tiled(*args: Any, **whole: Any) -> Any:
            source = args[0]
            if is_traced():
                return function(*args, **whole)
            items, width = source.shape[0], source.shape[dim]
            is_fused = of_kernels and runs_kernels(source)
            work = source.numel() // (_KERNEL_TILES if is_fused else 1)
            rows = tile_size(items, work // items, source.device)
            each = work // (items * width)
            columns = tile_size(width, each, source.device, each)
            if is_fused:
                columns = min(width, columns + -columns % _KERNEL_CHANNELS)
            if (rows, columns) == (items, width):
                return function(*args, **whole)
            tiles = (
                (function(*tile, **whole) for tile in pieces(row, columns, dim))
                for row in pieces(args, rows, 0)
            )
            return stitch(tiles, source, width, dim, in_place)

        return cast(Function, tiled)

    return decorate


def by_items(
    work: Callable[..., int] | None = None, *, of_kernels: bool = False
) -> Callable[[Function], Function]:
    """For a function that treats items apart, but needs each whole.

    `work` maps the first tensor and the keywords to the elements that one item stands for. By
    default that is its size. `of_kernels` is as in `by_tiles`.
    """

    def decorate(function: Function) -> Function:
        @wraps(function)
        def tiled(*args: Any, **whole: Any) -> Any:
            source = _first_tensor(args)
            if not is_tiled(source.device):
                return function(*args, **whole)
            each = source[0].numel() if work is None else work(source, **whole)
            if of_kernels and runs_kernels(source):
                each //= _KERNEL_TILES
            rows = tile_size(len(source), each, source.device)
            if rows == len(source):
                return function(*args, **whole)
            return stitch(([function(*row, **whole)] for row in pieces(args, rows, 0)), source)

        return cast(Function, tiled)

    return decorate


def itemwise(pipeline: Function) -> Function:
    """Declare that a chain of stages treats items apart, which bounds its memory over a batch.

    It must get the data of a `Batch`, so that its stages need not look for bad items again.
    """
    in_groups = by_items(_pipeline_work)(pipeline)

    @wraps(pipeline)
    def run(*args: Any, **whole: Any) -> Any:
        if is_traced():
            return in_groups(*args, **whole)
        with already_screened():
            return in_groups(*args, **whole)

    return cast(Function, run)


def _pipeline_work(source: Tensor, **_: object) -> int:
    """Waveforms go in groups larger than a tile, because each group reads the filters' tables.

    A gradient to them passes through arrays of the group's size, which are better small. Of maps
    (item, channel, frame), many are alive at once.
    """
    if source.ndim > 2:
        return 2 * source[0].numel()
    tiles = 1 if wants_gradient(source) else _TILES_PER_GROUP
    items = round(tiles * TILE_ELEMENTS / source.shape[-1])
    return TILE_ELEMENTS // min(max(1, items), _LARGEST_GROUP)


def pieces(args: Sequence[Any], size: int, dim: int) -> Iterator[tuple[Any, ...]]:
    """The arguments for each run of `size` slices along `dim`."""
    count = -(-_first_tensor(args).shape[dim] // size)
    columns = [
        x.split(size, dim) if isinstance(x, Tensor) and x.shape[dim] > 1 < count else [x] * count
        for x in args
    ]
    return zip(*columns, strict=True)


def stitch(
    tiles: Iterable[Iterable[Any]],
    source: Tensor,
    width: int | None = None,
    dim: int = 1,
    in_place: bool = False,
) -> Any:
    """Join rows of tiles into results with the items of `source`, and `width` along `dim`.

    Without `width`, each row is one tile. With `in_place`, they may be written over `source`.
    """
    if not is_tiled(source.device) and not in_place:
        whole = [list(row) for row in tiles]
        return _packed_as(whole[0][0], _concatenate([map(_unpacked, row) for row in whole], dim))
    rows = map(iter, tiles)
    first_row = next(rows)
    first = next(first_row)
    grid = (map(_unpacked, row) for row in chain([chain([first], first_row)], rows))
    parts = _unpacked(first)
    if is_transformed() or wants_gradient(*parts):
        return _packed_as(first, _concatenate(grid, dim))
    joined = [source] if in_place else [_room_for(x, len(source), width, dim) for x in parts]
    _fill(joined, grid, dim)
    return _packed_as(first, joined)


def _first_tensor(args: Sequence[Any]) -> Tensor:
    """A method's first argument is its layer."""
    source: Tensor = args[0] if isinstance(args[0], Tensor) else args[1]
    return source


def _unpacked(result: Any) -> Sequence[Tensor]:
    if isinstance(result, Tensor):
        return [result]
    return list(result.values() if isinstance(result, dict) else result)


def _packed_as(example: Any, tensors: Sequence[Tensor]) -> Any:
    if isinstance(example, Tensor):
        return tensors[0]
    if isinstance(example, dict):
        return dict(zip(example, tensors, strict=True))
    return tuple(tensors) if type(example) is tuple else type(example)(*tensors)


def _concatenate(grid: Iterable[Iterable[Sequence[Tensor]]], dim: int) -> list[Tensor]:
    rows = [[join(parts, dim) for parts in zip(*row, strict=True)] for row in grid]
    return [join(parts, 0) for parts in zip(*rows, strict=True)]


def _room_for(part: Tensor, items: int, width: int | None, dim: int) -> Tensor:
    shape = list(part.shape)
    shape[0] = items
    if width is not None:
        shape[dim] = width
    return part.new_empty(shape)


def _fill(results: list[Tensor], grid: Iterable[Iterable[Sequence[Tensor]]], dim: int) -> None:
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
