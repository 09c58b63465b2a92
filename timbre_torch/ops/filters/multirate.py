"""The power in a bank's channels, averaged into frames, with each channel at a rate of its own.

Power is no wider in frequency than twice its filter, and the average keeps only its slow part. So
a few readings a frame give the result of all the samples.
"""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.core.bank import Filters
from timbre_torch.core.frames import FrameGrid
from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.dsp.sizes import fft_size
from timbre_torch.ops.basic import fourier
from timbre_torch.ops.basic.cutting import truncate
from timbre_torch.ops.basic.elementwise import squared_modulus
from timbre_torch.ops.filters import folding
from timbre_torch.ops.filters.blocks import Blocks
from timbre_torch.ops.filters.plan import Layout, endless_spectrum, scaled_gains
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.tables import cached_tables
from timbre_torch.ops.running.tiles import by_items

# So many neighbours share a rate, which is a power of two times one of these, in points a frame.
_NEIGHBOURS, _ODD_FACTORS = 8, (1, 3)


class Tier(NamedTuple):
    """Neighbouring filters that are read at the same rate."""

    start: int
    stop: int
    points: int
    """A frame."""
    low: float
    """In hertz: where the first of their supports begins."""
    high: float


class Pooling(NamedTuple):
    """The windows under which power is averaged."""

    windows: Callable[..., Tensor]
    """Maps seconds from a frame's time (tap,), a slice of the bank and `parameters` to weights
    (filter, row, tap). It must depend on nothing else."""
    parameters: tuple[object, ...]
    hops: int
    """The windows are zero from so many frames away."""


class Framing(NamedTuple):
    """Where the kept frames lie in each block, and the bins that each tier starts from."""

    size: int
    step: int
    lead: int
    frames: int
    hops: int
    points: tuple[int, ...]
    first_bins: tuple[int, ...]


def tiers_for(
    rates: list[float], supports: tuple[tuple[float, float], ...], frame_rate: float
) -> tuple[Tier, ...]:
    """For filters whose power must be read at least at these `rates`, in hertz."""
    points = [
        fft_size(max(rates[index - index % _NEIGHBOURS :][:_NEIGHBOURS]) / frame_rate, _ODD_FACTORS)
        for index in range(len(rates))
    ]
    tiers, start = [], 0
    for shared, members in groupby(points):
        stop = start + len(list(members))
        lows, highs = zip(*supports[start:stop], strict=True)
        tiers.append(Tier(start, stop, shared, min(lows), max(highs)))
        start = stop
    return tuple(tiers)


def band_frames(
    signal: Tensor, filters: Filters, tiers: tuple[Tier, ...], pooling: Pooling, grid: FrameGrid
) -> Tensor:
    """Real (item, time) to (item, row, filter, frame), for `sampled` filters with real gains.

    Their `reach` must include the windows'.
    """
    length = signal.shape[-1]
    blocks = Blocks.lasting(filters.block or 0, length + 1, grid, filters.reach)
    samples, frames = blocks.size * grid.period, blocks.size * grid.phases

    bands = tuple(_bins(tier, frames, samples / grid.sample_rate) for tier in tiers)
    first, end = min(band.start for band in bands), max(band.stop for band in bands)
    layout = Layout(grid.sample_rate, grid.frame_rate, samples, frames, first, end)
    # The tiers stand for the supports, which would be slow to compare.
    gains = cached_tables(_gains, signal, filters._replace(supports=()), layout, tiers, bands)
    windows = cached_tables(_windows, signal, pooling, tiers, grid.frame_rate)
    framing = Framing(
        frames,
        blocks.step * grid.phases,
        blocks.lead * grid.phases,
        grid.count(length),
        pooling.hops,
        tuple(tier.points for tier in tiers),
        tuple(band.start - first for band in bands),
    )
    spectra = _spectra(signal, blocks=blocks, grid=grid, layout=layout)
    return _pooled_power(spectra, gains=gains, windows=windows, framing=framing)


def _bins(tier: Tier, frames: int, seconds: float) -> range:
    """A whole number of folds, for blocks of so many frames and seconds."""
    fold = tier.points * frames
    return range(
        int(tier.low * seconds // fold) * fold, int(tier.high * seconds // fold + 1) * fold
    )


def _gains(
    like: Tensor,
    filters: Filters,
    layout: Layout,
    tiers: tuple[Tier, ...],
    bands: tuple[range, ...],
) -> list[Tensor]:
    return [
        scaled_gains(like, filters, layout, range(tier.start, tier.stop), band)
        for tier, band in zip(tiers, bands, strict=True)
    ]


def _windows(
    like: Tensor, pooling: Pooling, tiers: tuple[Tier, ...], frame_rate: float
) -> list[Tensor]:
    windows = []
    for tier in tiers:
        half = pooling.hops * tier.points
        taps = torch.arange(-half, half, dtype=like.dtype, device=like.device)
        times, members = taps / (tier.points * frame_rate), slice(tier.start, tier.stop)
        windows.append(pooling.windows(times, members, *pooling.parameters))
    return windows


@by_items()
def _spectra(signal: Tensor, *, blocks: Blocks, grid: FrameGrid, layout: Layout) -> Tensor:
    half, count = fourier.rfft(blocks.cut(signal, grid)), layout.end_bin - layout.first_bin
    return endless_spectrum(half, layout.samples, layout.first_bin, count)


@fused("band_frames")
@by_items(lambda spectra, gains, **_: spectra.shape[1] * max(table.numel() for table in gains))
def _pooled_power(
    spectra: Tensor, *, gains: list[Tensor], windows: list[Tensor], framing: Framing
) -> Tensor:
    """Each hop is weighted for every frame that it counts in. Those shares are then added up."""
    (items, blocks, _), spans, shares = spectra.shape, 2 * framing.hops, []
    tiers = zip(gains, windows, framing.points, framing.first_bins, strict=True)
    for table, weights, points, first in tiers:
        (filters, bins), fold = table.shape, points * framing.size
        run = folding.Run(range(filters), range(bins // fold))
        own = torch.view_as_complex(torch.view_as_real(spectra).narrow(-2, first, bins))
        band = folding.Spectra(own, 0, fold)
        power = squared_modulus(fourier.ifft(band.filtered(run, folding.as_table(table, run))))
        by_hop = power.transpose(0, 1).reshape(filters, -1, points)
        shares.append(matmul(weights.reshape(filters, -1, points), by_hop.mT))
    parts = torch.cat(shares).view(-1, windows[0].shape[1], spans, items, blocks, framing.size)
    frames = torch.stack(
        [
            part.narrow(-1, framing.lead - framing.hops + span, framing.step)
            for span, part in enumerate(parts.unbind(2))
        ]
    ).sum(0)
    return truncate(frames.flatten(-2), framing.frames).permute(2, 1, 0, 3).contiguous()
