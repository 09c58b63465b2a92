"""Multiplying spectra by a bank's gains and folding them, touching only each filter's own band.

A fold is a stretch of the spectrum that is one frame rate wide.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.ops.running.pullback import with_pullback
from timbre_torch.ops.running.tiles import is_tiled, tile_size

# With so many folds, a matrix product beats multiplying and adding.
_MANY_FOLDS = 6
# Without tiles, any bank is cut into so many runs, so that more filters launch no more kernels.
_WHOLE_RUNS = 4


class Run(NamedTuple):
    """Neighbouring filters, and the folds that they touch."""

    filters: range
    folds: range
    is_matrix: bool = False


def group(
    folds: Sequence[range], selected: range, bins: int, by_matrix: bool, device: torch.device
) -> Iterator[Run]:
    """Runs in which few products are wasted, and whose `bins` a filter fit a tile."""
    if not is_tiled(device):
        edges = [len(selected) * part // _WHOLE_RUNS for part in range(_WHOLE_RUNS + 1)]
        for start, stop in pairwise(edges):
            if stop > start:
                members = selected[start:stop]
                yield Run(members, _union([folds[index] for index in members]), by_matrix)
        return
    for run in _similar(tuple(folds), selected):
        size = tile_size(len(run.filters), bins, device)
        is_matrix = by_matrix and size > 1 and len(run.folds) >= _MANY_FOLDS
        for start in range(0, len(run.filters), size):
            yield Run(run.filters[start : start + size], run.folds, is_matrix)


@lru_cache(maxsize=64)
def _similar(folds: tuple[range, ...], selected: range) -> tuple[Run, ...]:
    runs: list[Run] = []
    for index in selected:
        run = Run(range(index, index + 1), folds[index])
        if runs:
            last = runs[-1]
            both = Run(range(last.filters.start, index + 1), _union([last.folds, run.folds]))
            if 3 * len(both.folds) <= 4 * min(len(folds[i]) for i in both.filters):
                runs.pop()
                run = both
        runs.append(run)
    return tuple(runs)


def as_table(gains: Tensor, run: Run) -> Tensor:
    """Gains (filter, bin) to (filter, fold, bin), laid out in memory as they will be read."""
    table = torch.unflatten(gains, -1, (len(run.folds), -1))
    if run.is_matrix:
        table = table if table.is_complex() else torch.complex(table, torch.zeros_like(table))
        return table.permute(2, 1, 0).contiguous().permute(2, 1, 0)
    # A real gain for each part of a complex number costs half of a complex product.
    return table if table.is_complex() else torch.stack([table, table], -1).flatten(-2)


class Spectra:
    """Spectra (..., block, bin) as folds of so many `bins`, numbered from `first`."""

    def __init__(self, spectra: Tensor, first: int, bins: int) -> None:
        self._folds, self._first = torch.unflatten(spectra, -1, (-1, bins)), first
        self._rows: Tensor | None = None

    def filtered(self, run: Run, table: Tensor) -> Tensor:
        """The sum over folds of the spectra times a part of a table: (..., filter, block, bin)."""
        start, count = run.folds.start - self._first, len(run.folds)
        if run.is_matrix:
            if self._rows is None:
                self._rows = self._folds.flatten(0, -3).permute(2, 0, 1).contiguous()
            product = matmul(self._rows.narrow(-1, start, count), table.permute(2, 1, 0))
            by_row = torch.unflatten(product.permute(1, 2, 0), 0, self._folds.shape[:-2])
            return by_row.transpose(-3, -2).contiguous()
        if table.is_complex():
            return _sum_of_products(self._folds.narrow(-2, start, count), table)
        parts = torch.view_as_real(self._folds).flatten(-2).narrow(-2, start, count)
        return torch.view_as_complex(torch.unflatten(_sum_of_products(parts, table), -1, (-1, 2)))


def _sum_of_products(folds: Tensor, table: Tensor) -> Tensor:
    """(..., block, fold, bin) by (filter, fold, bin) to (..., filter, block, bin)."""
    folds, table = folds.unsqueeze(-4), table[:, None]
    if table.shape[-2] > _MANY_FOLDS or not is_tiled(table.device):
        return (folds * table).sum(-2)

    def total(folds: Tensor, table: Tensor) -> Tensor:
        (fold, gains), *others = zip(folds.unbind(-2), table.unbind(-2), strict=True)
        result = fold * gains
        for fold, gains in others:
            result = result.addcmul(fold, gains)
        return result

    def pullback(slope: Tensor, folds: Tensor, table: Tensor) -> list[Tensor | None]:
        def by(own: Tensor, other: Tensor) -> Tensor:
            shape = own[..., 0, :].shape
            parts = [(slope * fold.conj()).sum_to_size(shape) for fold in other.unbind(-2)]
            return torch.stack(parts, -2)

        pairs = (folds, table), (table, folds)
        return [by(own, other) if own.requires_grad else None for own, other in pairs]

    return with_pullback(total, pullback, folds, table)


def _union(spans: Sequence[range]) -> range:
    return range(min(span.start for span in spans), max(span.stop for span in spans))
