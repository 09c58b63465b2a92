"""Keeping the tables of filters that do not learn from one call to the next."""

from collections.abc import Callable, Hashable

import torch
from torch import Tensor

from timbre_torch.ops.running.modes import is_traced, is_transformed

MOST_BYTES = 28_000_000
# An accelerator's tables are less sparse.
_ACCELERATOR_FACTOR = 4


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
        if is_traced() or is_transformed() or type(like) is not Tensor:
            return build()
        # The dictionary is replaced and never changed, so that threads may share a layer.
        key, entries = (key, like.dtype, like.device), dict(self._entries)
        tables = entries.pop(key, None)
        if tables is None:
            with torch.inference_mode(False):  # or training could not use them later
                tables = build()
        most = MOST_BYTES if like.is_cpu else _ACCELERATOR_FACTOR * MOST_BYTES
        if _size({key: tables}) <= most:
            entries[key] = tables
            while _size(entries) > most:
                del entries[next(iter(entries))]
            self._entries = entries
        return tables


def kept(
    cache: TableCache | None, key: Hashable, like: Tensor, build: Callable[[], list[Tensor]]
) -> list[Tensor]:
    """``build()``, from the cache if there is one."""
    return build() if cache is None else cache.get(key, like, build)


def _size(entries: dict[Hashable, list[Tensor]]) -> int:
    return sum(table.nbytes for tables in entries.values() for table in tables)
