"""Filter, take the analytic signal and decimate, in one step.

A one-sided frequency response gives the analytic signal. Sampling that signal at M points a
block equals folding its spectrum modulo M before an inverse FFT of M points. This is exact,
aliasing included, and holds for frames between samples too. The full-rate output never exists.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.arithmetic import matmul
from timbre_torch.core.blocks import Blocks
from timbre_torch.core.cache import TableCache
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import zero_padding
from timbre_torch.core.tiles import map_items, stitch, tile_size

# The narrowest edge that leaves 26 Hz untouched and 2e-7 at 0 Hz, and how long it rings to 1e-6.
_EDGE_MIDDLE, _EDGE_WIDTH = 13.0, 3.6
EDGE_REACH = 0.33
# With so many folds, and so many blocks in all, a matrix product beats multiplying and adding.
_MANY_FOLDS, _MANY_BLOCKS = 6, 16

Pointwise = Callable[[Tensor], Tensor]


def edge_taper(distance: Tensor) -> Tensor:
    """A smooth rise from 0 to 1 with the distance in hertz from 0 Hz or from Nyquist.

    A filter that is simply cut there has a step, and so an endless impulse response.
    """
    return torch.erfc(((_EDGE_MIDDLE - distance) / _EDGE_WIDTH).clamp(-6, 6)) / 2


class Filters(NamedTuple):
    """A bank, described in frequency."""

    response: Callable[[Tensor, slice], Tensor]
    """Maps frequencies (bin,) and a slice of the bank to real or complex gains (filter, bin)."""
    supports: tuple[tuple[float, float], ...]
    """For each filter, the frequencies in hertz outside which its gain is negligible."""
    reach: tuple[float, float]
    """How many seconds back and ahead an output depends on the input."""
    two_sided: bool = False
    """Apply the gains from -Nyquist to Nyquist as they are, which convolves with a complex
    impulse response. Otherwise they apply to the analytic signal."""
    sampled: bool = False
    """Let two-sided gains go on past Nyquist, where the spectrum repeats. That convolves with
    samples of the continuous impulse response, so a causal filter stays causal."""
    block: float | None = None
    """Filter every input in blocks of so many seconds. That bounds the tables of a broad bank, and
    padding then leaves even the rounding errors as they are, which a logarithm would show."""


class _Run(NamedTuple):
    """Neighbouring filters that touch the same folds, each fold being one frame rate wide."""

    filters: range
    folds: range


class FilterPlan:
    """A bank made ready for real signals with the length, precision and device of `like`.

    A plan lives for one call of a layer, so it never holds stale filters. `select` keeps a part
    of the bank. Plans for parts of one bank can share their `spectra`. A layer whose filters
    cannot change may keep the tables in a `cache`.
    """

    def __init__(
        self,
        filters: Filters,
        grid: FrameGrid,
        like: Tensor,
        select: slice = slice(None),
        cache: TableCache | None = None,
    ) -> None:
        self._grid, self._length = grid, like.shape[-1]
        if filters.block is None:
            self._blocks = Blocks.covering(self._length, grid, filters.reach)
        else:
            self._blocks = Blocks.lasting(filters.block, self._length, grid, filters.reach)
        self._samples = self._blocks.size * grid.hop.numerator
        self._frames = self._blocks.size * grid.hop.denominator

        folds = [_folds(support, grid, filters) for support in filters.supports]
        self._sampled = filters.sampled
        self._negatives = -min(0, *(f.start for f in folds)) * self._frames
        top = max(1, *(f.stop for f in folds)) * self._frames
        bins = torch.arange(-self._negatives, top, device=like.device)
        self.frequencies = bins.to(like.dtype) * (grid.sample_rate / self._samples)

        # The one-sided banks have too few filters in a run to repay the matrix product's copies.
        rows = like.shape[:-1].numel() * self._blocks.count
        self._may_use_matrix = filters.two_sided and (
            rows >= _MANY_BLOCKS or filters.block is not None
        )
        runs = tuple(self._runs(folds, range(len(folds))[select], like.device))

        def build() -> list[Tensor]:
            # Doubling makes up for the negative frequencies; 0 Hz and Nyquist have no mirror image.
            unpaired = (bins == 0) | (2 * bins == self._samples) | filters.two_sided
            scale = (2 - unpaired.to(like.dtype)) / self._samples
            return [self._table(filters, run, scale) for run in runs]

        key = self._blocks.size, self._may_use_matrix, runs
        tables = build() if cache is None else cache.get(key, like, build)
        self._tables = list(zip(map(self._band, runs), tables, strict=True))
        self._filters = sum(map(len, tables))

    def __call__(
        self, signal: Tensor, lengths: Tensor | None, then: Pointwise | None = None
    ) -> Tensor:
        """(item, time) to analytic signals (item, filter, frame), or to `then` of them."""

        def tiles(spectra: Tensor, weights: Tensor | None) -> Iterator[Tensor]:
            for output in self._outputs(spectra, then):
                yield output if weights is None else output * weights[:, None]

        largest = max(len(table) for _, table in self._tables) * self._blocks.count * self._frames
        size = tile_size(len(signal), largest, signal.device)
        rows = map_items(self.spectra, signal).split(size)
        if lengths is None:
            weights: Sequence[Tensor | None] = [None] * len(rows)
        else:
            frames = signal.new_ones(len(signal), self._grid.count(self._length))
            weights = zero_padding(frames, self._grid.count(lengths)).split(size)
        return stitch(map(tiles, rows, weights), len(signal), self._filters)

    def spectra(self, signal: Tensor) -> Tensor:
        """(..., time) to (..., block, bin), at `frequencies`."""
        spectra = torch.fft.rfft(self._blocks.cut(signal, self._grid.hop))
        if self._sampled:
            return _repeat(spectra, self._samples, -self._negatives, len(self.frequencies))
        positive = F.pad(spectra, (0, len(self.frequencies) - self._negatives - spectra.shape[-1]))
        if not self._negatives:
            return positive
        mirrored = spectra[..., 1 : min(self._negatives, (self._samples - 1) // 2) + 1].flip(-1)
        negative = F.pad(mirrored.conj(), (self._negatives - mirrored.shape[-1], 0))
        return torch.cat([negative, positive], dim=-1)

    def analytic(self, spectra: Tensor, then: Pointwise | None = None) -> Tensor:
        """`spectra` to analytic signals (..., filter, frame), or to `then` of them."""
        return torch.cat(list(self._outputs(spectra, then)), dim=-2)

    def waveform(self, spectra: Tensor, points: int | None = None) -> Tensor:
        """`spectra` back to a real signal (..., time), at the input's rate or at `points` a frame.

        Whatever lies above half the new rate is cut off.
        """
        grid = self._grid.every(1 / Fraction(points or self._grid.hop))
        size = self._frames * points if points else self._samples
        positive = spectra[..., self._negatives :] if self._negatives else spectra
        blocks = torch.fft.irfft(positive * (1 / self._samples), size, norm="forward")
        return self._blocks.join(blocks, grid.count(self._length))

    def _band(self, run: _Run) -> slice:
        start = self._negatives + run.folds.start * self._frames
        return slice(start, start + len(run.folds) * self._frames)

    def _table(self, filters: Filters, run: _Run, scale: Tensor) -> Tensor:
        """(filter, fold, bin), laid out in memory as `_fold` reads it."""
        band, members = self._band(run), slice(run.filters.start, run.filters.stop)
        gains = filters.response(self.frequencies[band], members) * scale[band]
        table = gains.to(scale.dtype.to_complex()).unflatten(-1, (-1, self._frames))
        if self._is_matrix(table):
            return table.permute(2, 1, 0).contiguous().permute(2, 1, 0)
        return table

    def _outputs(self, spectra: Tensor, then: Pointwise | None) -> Iterator[Tensor]:
        for band, table in self._tables:
            folded = self._fold(spectra[..., band].unflatten(-1, (-1, self._frames)), table)
            output = torch.fft.ifft(folded, norm="forward")
            output = output if then is None else then(output)
            yield self._blocks.join(output, self._grid.count(self._length))

    def _is_matrix(self, table: Tensor) -> bool:
        filters, folds, _ = table.shape
        return self._may_use_matrix and filters > 1 and folds >= _MANY_FOLDS

    def _fold(self, spectra: Tensor, table: Tensor) -> Tensor:
        """Filter (..., block, fold, bin) by (filter, fold, bin) to (..., filter, block, bin)."""
        if self._is_matrix(table):
            rows = spectra.flatten(0, -3).permute(2, 0, 1).contiguous()
            product = matmul(rows, table.permute(2, 1, 0)).permute(1, 2, 0)
            return torch.unflatten(product, 0, spectra.shape[:-2]).transpose(-3, -2).contiguous()
        filtered = spectra.unsqueeze(-4) * table[:, None]
        first, *others = filtered.unbind(-2)
        return filtered.sum(-2) if len(others) > 2 else sum(others, first)

    def _runs(self, folds: list[range], selected: range, device: torch.device) -> Iterator[_Run]:
        """Group the filters so that few products are wasted, and each group fits a tile."""
        runs: list[_Run] = []
        for index in selected:
            run = _Run(range(index, index + 1), folds[index])
            if runs:
                both = _Run(
                    range(runs[-1].filters.start, index + 1), _union(runs[-1].folds, run.folds)
                )
                if 3 * len(both.folds) <= 4 * min(len(folds[i]) for i in both.filters):
                    runs.pop()
                    run = both
            runs.append(run)
        for run in runs:
            size = tile_size(len(run.filters), self._blocks.count * self._frames, device)
            for start in range(0, len(run.filters), size):
                yield _Run(run.filters[start : start + size], run.folds)


def _folds(support: tuple[float, float], grid: FrameGrid, filters: Filters) -> range:
    top = math.inf if filters.sampled else grid.sample_rate / 2
    low, high = max(support[0], -top if filters.two_sided else 0), min(support[1], top)
    return range(math.floor(low / grid.frame_rate), math.floor(high / grid.frame_rate) + 1)


def _repeat(half: Tensor, period: int, first: int, count: int) -> Tensor:
    """`count` bins from `first` on of a real signal's endless spectrum, given its `rfft`."""
    whole = torch.cat([half, half[..., 1 : (period + 1) // 2].flip(-1).conj()], dim=-1)
    starts = range(-(first % period), count, period)
    return torch.cat([whole[..., max(-start, 0) : count - start] for start in starts], dim=-1)


def _union(first: range, second: range) -> range:
    return range(min(first.start, second.start), max(first.stop, second.stop))
