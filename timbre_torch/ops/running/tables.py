"""Remembering the tables of filters that stay the same from one call to the next."""

import weakref
from collections.abc import Callable, Hashable, Iterator
from functools import wraps
from typing import NamedTuple, TypeVarTuple

import torch
from torch import Tensor

from timbre_torch.ops.running.modes import is_traced, is_transformed, wants_gradient
from timbre_torch.ops.running.tiles import is_accelerator

MOST_BYTES = 160_000_000
# An accelerator's tables are less sparse.
_ACCELERATOR_FACTOR = 4

Arguments = TypeVarTuple("Arguments")


class _Entry(NamedTuple):
    tables: list[Tensor]
    nbytes: int
    sources: list[weakref.ref[Tensor]]
    """The tensors that the key names by their identity, which is void once they are gone."""


class TableCache:
    """The most recently used tables of all layers, up to `MOST_BYTES` on each device."""

    def __init__(self) -> None:
        # A device's dictionary is replaced and never changed, so that threads may share it.
        self._devices: dict[torch.device, dict[Hashable, _Entry]] = {}

    @property
    def nbytes(self) -> int:
        return sum(map(_nbytes, self._devices.values()))

    def clear(self) -> None:
        self._devices = {}

    def __call__(
        self, build: Callable[[Tensor, *Arguments], list[Tensor]], like: Tensor, *args: *Arguments
    ) -> list[Tensor]:
        """``build(like, *args)``, which may use only the precision and the device of `like`.

        The arguments are tensors, hashable values, and tuples of those.
        """
        if is_traced() or is_transformed() or type(like) is not Tensor or _is_captured(like):
            return build(like, *args)
        tensors = list(_tensors(args))
        if wants_gradient(*tensors) or not all(map(_is_plain, tensors)):
            return build(like, *args)
        key = build, like.dtype, _stream(like), _fingerprint(args)
        known = self._devices.get(like.device, {})
        entries = {key: one for key, one in known.items() if _is_current(one)}
        entry = entries.pop(key, None)
        if entry is None:
            with torch.inference_mode(False), torch.no_grad():  # so that training can use them
                tables = build(like, *args)
            sources = [weakref.ref(tensor) for tensor in tensors if is_accelerator(tensor.device)]
            entry = _Entry(tables, sum(table.nbytes for table in tables), sources)
        most = MOST_BYTES if like.is_cpu else _ACCELERATOR_FACTOR * MOST_BYTES
        if entry.nbytes <= most / 4:
            entries[key] = entry
            while _nbytes(entries) > most:
                del entries[next(iter(entries))]
        self._devices[like.device] = entries
        return entry.tables


cached_tables = TableCache()


def tabulated(
    build: Callable[[Tensor, *Arguments], list[Tensor]],
) -> Callable[[Tensor, *Arguments], list[Tensor]]:
    """Declare that ``build(like, *args)`` depends on `args`, and on the precision of `like` alone.

    Its results may then be shared between calls, so nothing may write to them.
    """

    @wraps(build)
    def tables(like: Tensor, *args: *Arguments) -> list[Tensor]:
        return cached_tables(build, like, *args)

    return tables


def _is_captured(like: Tensor) -> bool:
    """A CUDA graph would outlive a table from here, and fills its own only when it is replayed."""
    return like.is_cuda and torch.cuda.is_current_stream_capturing()


def _stream(like: Tensor) -> Hashable:
    """Another stream could read a table before it is written, or after it is freed."""
    return torch.cuda.current_stream(like.device) if like.is_cuda else None


def _tensors(arguments: tuple[object, ...]) -> Iterator[Tensor]:
    for argument in arguments:
        if isinstance(argument, Tensor):
            yield argument
        elif isinstance(argument, tuple):
            yield from _tensors(argument)


def _fingerprint(argument: object) -> Hashable:
    """A tensor on the CPU counts by its values. Reading them elsewhere would stall the device."""
    if isinstance(argument, Tensor):
        if is_accelerator(argument.device):
            return id(argument)
        return argument.dtype, argument.shape, argument.detach().numpy().tobytes()
    return tuple(map(_fingerprint, argument)) if isinstance(argument, tuple) else argument


def _is_plain(tensor: Tensor) -> bool:
    return type(tensor) is Tensor and torch.autograd.forward_ad.unpack_dual(tensor).tangent is None


def _is_current(entry: _Entry) -> bool:
    return all(source() is not None for source in entry.sources)


def _nbytes(entries: dict[Hashable, _Entry]) -> int:
    return sum(entry.nbytes for entry in entries.values())
