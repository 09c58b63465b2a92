"""Keeping the tables of filters that do not learn from one call to the next."""

from collections.abc import Callable, Hashable

import torch
from torch import Tensor

MOST_BYTES = 28_000_000


class TableCache:
    """The most recently used tables, up to `MOST_BYTES`. A copy or a pickle starts empty."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, list[Tensor]] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()

    @property
    def nbytes(self) -> int:
        return _size(self._entries)

    def get(self, key: Hashable, like: Tensor, build: Callable[[], list[Tensor]]) -> list[Tensor]:
        """The tables for `key` in the precision and on the device of `like`."""
        if type(like) is not Tensor or torch.compiler.is_compiling() or torch.jit.is_tracing():
            return build()
        # The dictionary is replaced and never changed, so that threads may share a layer.
        key, entries = (key, like.dtype, like.device), dict(self._entries)
        tables = entries.pop(key, None)
        if tables is None:
            with torch.inference_mode(False):  # or training could not use them later
                tables = build()
        if _size({key: tables}) <= MOST_BYTES:
            entries[key] = tables
            while _size(entries) > MOST_BYTES:
                del entries[next(iter(entries))]
            self._entries = entries
        return tables


def _size(entries: dict[Hashable, list[Tensor]]) -> int:
    return sum(table.nbytes for tables in entries.values() for table in tables)
