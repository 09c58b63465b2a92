"""Filter, take the analytic signal and decimate, in one step.

A one-sided frequency response gives the analytic signal. Sampling that signal at M points a
block equals folding its spectrum modulo M before an inverse FFT of M points. This is exact,
aliasing included, and holds for frames between samples too. The full-rate output never exists.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import zero_padding
from timbre_torch.dsp.arithmetic import finest_precision, squared_modulus
from timbre_torch.ops.basic import fourier
from timbre_torch.ops.basic.cutting import first
from timbre_torch.ops.filters import folding
from timbre_torch.ops.filters.blocks import Blocks
from timbre_torch.ops.running.tables import TableCache, kept
from timbre_torch.ops.running.tiles import is_tiled, join, map_items, split, stitch

# The narrowest edge that leaves 26 Hz untouched and 2e-7 at 0 Hz, and how long it rings to 1e-6.
_EDGE_MIDDLE, _EDGE_WIDTH = 13.0, 3.6
EDGE_REACH = 0.33
# With so many blocks in all, a matrix product repays its copies.
_MANY_BLOCKS = 16
# Planning a long FFT costs as much as three transforms, so one call takes this many tiles.
_FFT_TILES = 8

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
    precise: bool = False
    """Compute the gains in float64, where the device has it, and round them once."""


class FilterPlan:
    """A bank made ready for real signals with the length, precision and device of `like`.

    A plan lives for one call of a layer, so it never holds stale filters. `select` keeps a part
    of the bank. Plans for parts of one bank can share their `spectra`. A layer whose filters
    cannot change may keep the tables in a `cache`, in which `name` tells its banks apart.
    """

    def __init__(
        self,
        filters: Filters,
        grid: FrameGrid,
        like: Tensor,
        select: slice = slice(None),
        cache: TableCache | None = None,
        name: str = "bank",
    ) -> None:
        self._grid, self._length, self._like = grid, like.shape[-1], like
        if filters.block is None:
            self._blocks = Blocks.covering(self._length, grid, filters.reach)
        else:
            self._blocks = Blocks.lasting(filters.block, self._length, grid, filters.reach)
        self._samples = self._blocks.size * grid.period
        self._frames = self._blocks.size * grid.phases

        folds = [_folds(support, grid, filters) for support in filters.supports]
        self._filters, device = filters, like.device
        self._first_fold = min(0, *(f.start for f in folds))
        self._negatives = -self._first_fold * self._frames
        self._bins = self._negatives + max(1, *(f.stop for f in folds)) * self._frames

        # The one-sided banks have too few filters in a run to repay the matrix product's copies.
        by_matrix = filters.two_sided and (
            filters.block is not None
            or not is_tiled(device)
            or math.prod(like.shape[:-1]) * self._blocks.count >= _MANY_BLOCKS
        )
        selected = range(len(folds))[select]
        runs = tuple(folding.group(folds, selected, self._frames, by_matrix, device))

        def build() -> list[Tensor]:
            return [self._table(run) for run in runs]

        tables = kept(cache, (name, self._blocks.size, runs), like, build)
        self._tables = list(zip(runs, tables, strict=True))
        self._count = len(selected)

    @property
    def frequencies(self) -> Tensor:
        """Of the bins of `spectra`, in hertz."""
        return self._hertz(self._indices(-self._negatives, self._bins - self._negatives))

    @property
    def block_size(self) -> int:
        """In samples. Plans for one bank have the same `frequencies` if they agree in this."""
        return self._samples

    def __call__(
        self, signal: Tensor, lengths: Tensor | None, then: Pointwise | None = None
    ) -> Tensor:
        """(item, time) to analytic signals (item, filter, frame), or to `then` of them."""

        def tiles(spectra: Tensor, weights: Tensor | None) -> Iterator[Tensor]:
            for output in self._outputs(spectra, then):
                yield output if weights is None else output * weights[:, None]

        # A tile has many items and few filters, so that a table is read and derived only once.
        each = self._blocks.count * self._frames
        rows = split(self.spectra(signal), each)
        if lengths is None:
            weights: Sequence[Tensor | None] = [None] * len(rows)
        else:
            frames = signal.new_ones(signal.shape[0], self._grid.count(self._length))
            weights = split(zero_padding(frames, self._grid.count(lengths)), each)
        return stitch((tiles(*row) for row in zip(rows, weights, strict=True)), signal, self._count)

    def spectra(self, signal: Tensor) -> Tensor:
        """(item, ..., time) to (item, ..., block, bin), at `frequencies`."""
        return map_items(self._spectra, signal, each=math.prod(signal.shape[1:]) // _FFT_TILES)

    def analytic(self, spectra: Tensor, then: Pointwise | None = None) -> Tensor:
        """`spectra` to analytic signals (..., filter, frame), or to `then` of them."""
        return join(list(self._outputs(spectra, then)), -2)

    def waveform(self, spectra: Tensor, gains: Tensor, points: int | None = None) -> Tensor:
        """`spectra` times real `gains` as a signal, at the input's rate or at `points` a frame.

        Whatever lies above half the new rate, or beyond the last gain, is cut off.
        """
        size = self._frames * points if points else self._samples
        count = min(size // 2 + 1, gains.shape[-1] - self._negatives)
        spectra, gains = (x.narrow(-1, self._negatives, count) for x in (spectra, gains))
        blocks = fourier.irfft(spectra * (gains * (1 / self._samples)), size)
        length = self._grid.count_points(self._length, points)
        return self._blocks.join(blocks, length)

    def _spectra(self, signal: Tensor) -> Tensor:
        blocks, positives = self._blocks.cut(signal, self._grid), self._bins - self._negatives
        if self._filters.sampled:
            return _repeat(fourier.rfft(blocks), self._samples, -self._negatives, self._bins)
        half = fourier.rfft(blocks, bins=max(positives, self._negatives + 1))
        positive = fourier.pad(
            first(half, min(positives, half.shape[-1])), 0, max(positives - half.shape[-1], 0)
        )
        if not self._negatives:
            return positive
        mirrored = half[..., 1 : min(self._negatives, (self._samples - 1) // 2) + 1].flip(-1)
        negative = fourier.pad(mirrored.conj(), self._negatives - mirrored.shape[-1], 0)
        return torch.cat([negative, positive], dim=-1)

    def _indices(self, start: int, stop: int) -> Tensor:
        return torch.arange(start, stop, device=self._like.device)

    def _hertz(self, bins: Tensor) -> Tensor:
        precision = finest_precision(bins.device) if self._filters.precise else self._like.dtype
        return bins.to(precision) * (self._grid.sample_rate / self._samples)

    def _table(self, run: folding.Run) -> Tensor:
        bins = self._indices(run.folds.start * self._frames, run.folds.stop * self._frames)
        # Doubling makes up for the negative frequencies; 0 Hz and Nyquist have no mirror image.
        unpaired = (bins == 0) | (2 * bins == self._samples) | self._filters.two_sided
        precision = self._like.dtype
        scale = (2 - unpaired.to(precision)) / self._samples
        members = slice(run.filters.start, run.filters.stop)
        gains = self._filters.response(self._hertz(bins), members) * scale
        return folding.as_table(fourier.cast(gains, precision), run)

    def _outputs(self, spectra: Tensor, then: Pointwise | None) -> Iterator[Tensor]:
        folds = folding.Spectra(spectra, self._first_fold, self._frames)
        for run, table in self._tables:
            for part in split(table, math.prod(spectra.shape[:-1]) * self._frames):
                output = fourier.ifft(folds.filtered(run, part))
                output = output if then is None else then(output)
                yield self._blocks.join(output, self._grid.count(self._length))


def analytic_power(
    signal: Tensor, lengths: Tensor | None, grid: FrameGrid, cache: TableCache | None = None
) -> Tensor:
    """The squared envelope (item, frame), without the 20 Hz nearest to 0 Hz and to Nyquist."""
    nyquist = grid.sample_rate / 2

    def response(frequencies: Tensor, _: slice) -> Tensor:
        return edge_taper(torch.minimum(frequencies, nyquist - frequencies))[None]

    all_pass = Filters(response, ((0, nyquist),), (EDGE_REACH, EDGE_REACH))
    return FilterPlan(all_pass, grid, signal, cache=cache)(signal, lengths, squared_modulus)[:, 0]


def _folds(support: tuple[float, float], grid: FrameGrid, filters: Filters) -> range:
    top = math.inf if filters.sampled else grid.sample_rate / 2
    low, high = max(support[0], -top if filters.two_sided else 0), min(support[1], top)
    return range(math.floor(low / grid.frame_rate), math.floor(high / grid.frame_rate) + 1)


def _repeat(half: Tensor, period: int, first: int, count: int) -> Tensor:
    """`count` bins from `first` on of a real signal's endless spectrum, given its `rfft`."""
    mirrored = half[..., 1 : (period + 1) // 2].flip(-1).conj()
    pieces = [
        part[..., max(-start - offset, 0) : max(count - start - offset, 0)]
        for start in range(-(first % period), count, period)
        for offset, part in ((0, half), (half.shape[-1], mirrored))
    ]
    return torch.cat(pieces, dim=-1)
