"""Filter, take the analytic signal and decimate, in one step.

A one-sided frequency response gives the analytic signal. Sampling that signal at M points a
block equals folding its spectrum modulo M before an inverse FFT of M points. This is exact,
aliasing included, and holds for frames between samples too. The full-rate output never exists.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, cast

import torch
from torch import Tensor

from timbre_torch.core.bank import Filters
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import zero_padding
from timbre_torch.core.precision import finest_precision
from timbre_torch.ops.basic import fourier
from timbre_torch.ops.basic.cutting import truncate
from timbre_torch.ops.filters import folding
from timbre_torch.ops.filters.blocks import Blocks
from timbre_torch.ops.filters.channel_transforms import channel_signals, channel_spectra
from timbre_torch.ops.running.modes import is_symbolic
from timbre_torch.ops.running.tables import cached_tables
from timbre_torch.ops.running.tiles import by_items, is_tiled, join, split, stitch

# With so many blocks in all, a matrix product repays its copies.
_MANY_BLOCKS = 16
# Planning a long FFT costs as much as three transforms, so one call takes this many tiles.
_FFT_TILES = 8

Pointwise = Callable[[Tensor], Tensor]


class Layout(NamedTuple):
    """The bins of a block's spectrum that a bank needs."""

    sample_rate: float
    frame_rate: float
    samples: int
    """In a block."""
    frames: int
    """In a block, and so the bins in a fold."""
    first_bin: int
    end_bin: int

    def frequencies(self, like: Tensor) -> Tensor:
        """In hertz."""
        bins = torch.arange(self.first_bin, self.end_bin, device=like.device)
        return bins.to(like.dtype) * (self.sample_rate / self.samples)


class FilterPlan:
    """A bank made ready for real signals with the length, precision and device of `like`.

    A plan lives for one call of an operation, so it never holds stale filters. `select` keeps a
    part of the bank. Plans for parts of one bank can share their `spectra`.
    """

    def __init__(
        self, filters: Filters, grid: FrameGrid, like: Tensor, select: slice = slice(None)
    ) -> None:
        self._grid, self._length, self._sampled = grid, like.shape[-1], filters.sampled
        if filters.block is None:
            self.blocks = Blocks.covering(self._length, grid, filters.reach, filters.longest_block)
        else:
            self.blocks = Blocks.lasting(filters.block, self._length, grid, filters.reach)
        samples, frames = self.blocks.size * grid.period, self.blocks.size * grid.phases
        folds = [_folds(support, grid, filters) for support in filters.supports]
        first, end = min(0, *(f.start for f in folds)), max(1, *(f.stop for f in folds))
        rates = grid.sample_rate, grid.frame_rate
        self.layout = Layout(*rates, samples, frames, first * frames, end * frames)

        # The one-sided banks have too few filters in a run to repay the matrix product's copies.
        by_matrix = filters.two_sided and (
            filters.block is not None
            or not is_tiled(like.device)
            or math.prod(like.shape[:-1]) * self.blocks.count >= _MANY_BLOCKS
        )
        selected = range(len(folds))[select]
        runs = tuple(folding.group(folds, selected, frames, by_matrix, like.device))
        tables = cached_tables(_tables, like, filters, self.layout, runs)
        self._tables, self._count = list(zip(runs, tables, strict=True)), len(selected)

    def __call__(
        self, signal: Tensor, lengths: Tensor | None, then: Pointwise | None = None
    ) -> Tensor:
        """(item, time) to analytic signals (item, filter, frame), or to `then` of them."""

        def tiles(spectra: Tensor, weights: Tensor | None) -> Iterator[Tensor]:
            for output in self._outputs(spectra, then):
                yield output if weights is None else output * weights[:, None]

        # A tile has many items and few filters, so that a table is read and derived only once.
        each = self.blocks.count * self.layout.frames
        rows = split(self.spectra(signal), each)
        if lengths is None:
            weights: Sequence[Tensor | None] = [None] * len(rows)
        else:
            frames = signal.new_ones(signal.shape[0], self._grid.count(self._length))
            weights = split(zero_padding(frames, self._grid.count(lengths)), each)
        grid = (tiles(*row) for row in zip(rows, weights, strict=True))
        return cast(Tensor, stitch(grid, signal, self._count))

    @by_items(lambda signal: signal[0].numel() // _FFT_TILES)
    def spectra(self, signal: Tensor) -> Tensor:
        """(item, ..., time) to (item, ..., block, bin), at the bins of `layout`."""
        blocks, samples = self.blocks.cut(signal, self._grid), self.layout.samples
        first_bin, end_bin = self.layout.first_bin, self.layout.end_bin
        if self._sampled:
            return endless_spectrum(fourier.rfft(blocks), samples, first_bin, end_bin - first_bin)
        half = fourier.rfft(blocks, bins=max(end_bin, 1 - first_bin))
        positive = fourier.pad(
            truncate(half, min(end_bin, half.shape[-1])), 0, max(end_bin - half.shape[-1], 0)
        )
        if not first_bin:
            return positive
        mirrored = half[..., 1 : min(-first_bin, (samples - 1) // 2) + 1].flip(-1)
        negative = fourier.pad(mirrored.conj(), -first_bin - mirrored.shape[-1], 0)
        return torch.cat([negative, positive], dim=-1)

    def analytic(self, spectra: Tensor, then: Pointwise | None = None) -> Tensor:
        """`spectra` to analytic signals (..., filter, frame), or to `then` of them."""
        return join(list(self._outputs(spectra, then)), -2)

    def low_spectra(self, channels: Tensor, bins: int) -> Tensor:
        """(item, channel, time) to the first `bins` from 0 Hz on, (item, channel, block, bin)."""
        samples = self.layout.samples
        blocks = channels[:, :, None] if self._is_whole else self.blocks.cut(channels, self._grid)
        return channel_spectra(blocks, samples, min(bins, samples // 2 + 1))

    def waveform(self, spectra: Tensor, gains: Tensor, points: int | None = None) -> Tensor:
        """Spectra times real `gains` (channel or 1, bin), both from 0 Hz on, as signals.

        Those are at the input's rate or at `points` a frame. Whatever lies above half the new
        rate, or beyond the last gain, is cut off.
        """
        samples, length = self.layout.samples, self._grid.count_points(self._length, points)
        size = self.layout.frames * points if points else samples
        gains = gains[:, : min(size // 2 + 1, spectra.shape[-1])] * (1 / samples)
        if self._is_whole:
            return channel_signals(spectra, gains, size, length)[:, :, 0]
        return self.blocks.join(channel_signals(spectra, gains, size, size), length)

    @property
    def _is_whole(self) -> bool:
        """Whether one block, which starts with the signal, holds all of it."""
        return not is_symbolic(self._length) and self.blocks.count == 1 and not self.blocks.lead

    def _outputs(self, spectra: Tensor, then: Pointwise | None) -> Iterator[Tensor]:
        frames = self.layout.frames
        folds = folding.Spectra(spectra, self.layout.first_bin // frames, frames)
        for run, table in self._tables:
            bins = frames if run.is_matrix else frames * len(run.folds)
            each = math.prod(spectra.shape[1:-1]) * bins
            for part in split(table, math.prod(spectra.shape[:-1]) * frames, an_item=each):
                output = fourier.ifft(folds.filtered(run, part))
                output = output if then is None else then(output)
                yield self.blocks.join(output, self._grid.count(self._length))


def _tables(
    like: Tensor, filters: Filters, layout: Layout, runs: tuple[folding.Run, ...]
) -> list[Tensor]:
    tables = []
    for run in runs:
        bins = range(run.folds.start * layout.frames, run.folds.stop * layout.frames)
        tables.append(folding.as_table(scaled_gains(like, filters, layout, run.filters, bins), run))
    return tables


def scaled_gains(
    like: Tensor, filters: Filters, layout: Layout, members: range, band: range
) -> Tensor:
    """(filter, bin): what a block's spectrum is multiplied by, before an unscaled inverse FFT."""
    precision = finest_precision(like.device) if filters.precise else like.dtype
    bins = torch.arange(band.start, band.stop, device=like.device)
    hertz = bins.to(precision) * (layout.sample_rate / layout.samples)
    # Doubling makes up for the negative frequencies; 0 Hz and Nyquist have no mirror image.
    unpaired = (bins == 0) | (2 * bins == layout.samples)
    unpaired = torch.ones_like(unpaired) if filters.two_sided else unpaired
    scale = (2 - unpaired.to(like.dtype)) / layout.samples
    gains = filters.gains(hertz, slice(members.start, members.stop)) * scale
    return fourier.cast(gains, like.dtype)


def _folds(support: tuple[float, float], grid: FrameGrid, filters: Filters) -> range:
    top = math.inf if filters.sampled else grid.sample_rate / 2
    low, high = max(support[0], -top if filters.two_sided else 0), min(support[1], top)
    return range(math.floor(low / grid.frame_rate), math.floor(high / grid.frame_rate) + 1)


def endless_spectrum(half: Tensor, period: int, first: int, count: int) -> Tensor:
    """`count` bins from `first` on of a real signal's endless spectrum, given its `rfft`."""
    parts = torch.view_as_real(half)  # ONNX has few operators for complex numbers
    pieces, at, stop = [], first, first + count
    while at < stop:
        place = at % period
        if place < half.shape[-1]:
            size = min(half.shape[-1] - place, stop - at)
            pieces.append(parts.narrow(-2, place, size))
        else:
            size = min(period - place, stop - at)
            real, imaginary = parts.narrow(-2, period - place - size + 1, size).flip(-2).unbind(-1)
            pieces.append(torch.stack([real, -imaginary], -1))
        at += size
    return torch.view_as_complex(torch.cat(pieces, -2))
