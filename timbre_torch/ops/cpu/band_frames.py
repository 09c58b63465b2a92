"""Filter, transform, square and average into frames, for eight neighbouring filters at once.

Only the frames reach memory. The backward pass computes the rest again.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from timbre_torch.ops.cpu.runtime import fourier
from timbre_torch.ops.cpu.runtime.arithmetic import TWO, Array
from timbre_torch.ops.cpu.runtime.compiling import kernel, shared
from timbre_torch.ops.cpu.runtime.folding import add_spectrum_slope, add_table_slope, fold
from timbre_torch.ops.cpu.runtime.lanes import (
    SIDE,
    WIDTH,
    load,
    load_twice,
    scratch,
    store,
    store_side,
    swapped,
    transpose,
    zeros,
)
from timbre_torch.ops.cpu.runtime.memory import empty
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.filters.multirate import Framing

# The blocks are dealt to so many jobs, each of which sums its own slopes of the tables.
_MOST_JOBS = 8


def pooled_power(
    spectra: Tensor, *, gains: list[Tensor], windows: list[Tensor], framing: Framing
) -> Any:
    if fourier.plan(framing.size) is None:
        return NotImplemented
    frames = empty(len(spectra), windows[0].shape[1], sum(map(len, gains)), framing.frames)
    _run(spectra, [*gains, *windows], framing, frames, empty(0), empty(_jobs(spectra), 0))
    return frames


def pooled_power_backward(
    slope: Tensor, spectra: Tensor, *, gains: list[Tensor], windows: list[Tensor], framing: Framing
) -> list[Tensor | None]:
    tables = [*gains, *windows]
    learns, sizes = any(x.requires_grad for x in tables), [x.numel() for x in tables]
    by_spectra = torch.zeros_like(spectra, memory_format=torch.contiguous_format)
    by_tables = empty(_jobs(spectra), sum(sizes) if learns else 0)
    wanted = torch.view_as_real(by_spectra).view(-1) if spectra.requires_grad else empty(0)
    _run(spectra, tables, framing, slope, wanted, by_tables)
    parts = zip(by_tables.sum(0).split(sizes), tables, strict=True) if learns else ()
    return [by_spectra, *(part.view(table.shape) for part, table in parts)]


def _jobs(spectra: Tensor) -> int:
    return min(_MOST_JOBS, spectra.shape[0] * spectra.shape[1])


def _run(
    spectra: Tensor, tables: list[Tensor], framing: Framing, frames: Tensor, *slopes: Tensor
) -> None:
    plans = _plans(tuple(x.shape for x in tables), framing.size, framing.points, framing.first_bins)
    sizes = *spectra.shape, *frames.shape[1:], framing.step, framing.lead, framing.hops
    flat = (
        torch.view_as_real(spectra.resolve_conj()),
        torch.cat([x.flatten() for x in tables]),
        frames,
    )
    run(_pool, len(slopes[1]), *(x.contiguous().view(-1) for x in flat), *slopes, sizes, *plans)


@lru_cache(maxsize=16)
def _plans(
    shapes: tuple[torch.Size, ...], size: int, points: tuple[int, ...], first_bins: tuple[int, ...]
) -> list[Array]:
    """A row for each group of eight filters, and the parts of all their transforms, joined."""
    offsets, count = np.cumsum([0, *(shape.numel() for shape in shapes)]), len(points)
    transforms = [fourier.plan(size * each) or () for each in points]
    ends = np.cumsum([[0, 0, 0], *([len(part) for part in one] for one in transforms)], 0)
    groups, channel = [], 0
    for tier, (filters, bins) in enumerate(shapes[:count]):
        for first in range(0, filters, SIDE):
            gains = offsets[tier] + first * bins
            weights = offsets[count + tier] + first * shapes[count + tier][1:].numel()
            own = channel + first, min(SIDE, filters - first), points[tier], first_bins[tier], bins
            groups.append([*own, gains, weights, *ends[tier], *ends[tier + 1]])
        channel += filters
    return [np.array(groups, np.int64), *map(np.concatenate, zip(*transforms, strict=True))]


@kernel
def _pool(
    start: int,
    stop: int,
    spectra: Array,
    tables: Array,
    frames: Array,
    by_spectra: Array,
    by_tables: Array,
    sizes: tuple[int, ...],
    groups: Array,
    all_places: Array,
    all_spans: Array,
    all_twiddles: Array,
) -> None:
    """Write `frames`. If either slope has room, take `frames` for a slope and fill that one."""
    items, blocks, width, rows, channels, count, step, lead, hops = sizes
    jobs, learns = len(by_tables), by_tables.size > 0
    is_backward = learns or len(by_spectra) > 0
    for group in groups if start < stop else groups[:0]:
        channel, lanes, each, low, bins, gains_at, weights_at = group[:7]
        places, spans = all_places[group[7] : group[10]], all_spans[group[8] : group[11]]
        twiddles, size, taps = all_twiddles[group[9] : group[12]], len(places), 2 * hops * each
        gains, weights = scratch(bins * SIDE), scratch(rows * taps * SIDE)
        transpose(tables, gains_at, bins, gains, 0, SIDE, lanes, bins)
        transpose(tables, weights_at, rows * taps, weights, 0, SIDE, lanes, rows * taps)
        points, power, chunk = scratch(size * WIDTH), scratch(size * SIDE), scratch(step * SIDE)
        back, by_power = scratch(size * WIDTH * is_backward), scratch(size * SIDE * is_backward)
        for job in range(start, stop):
            by_gains, by_weights = scratch(len(gains) * learns), scratch(len(weights) * is_backward)
            for part in range(job * items * blocks // jobs, (job + 1) * items * blocks // jobs):
                item, first = part // blocks, part % blocks * step
                band, kept = (low, low + bins, part * width, -low), min(step, count - first)
                fold(spectra, gains, band, places, spans, twiddles, points)
                used = range((lead - hops) * each, (lead + kept + hops - 1) * each)
                for index in used:
                    value = load(points, index * WIDTH)
                    store_side(power, index * SIDE, value * value + swapped(value * value))
                for row in range(rows):
                    corner = ((item * rows + row) * channels + channel) * count + first
                    window = (
                        (lead - hops) * each * SIDE,
                        each * SIDE,
                        row * taps * SIDE,
                        taps * SIDE,
                    )
                    if is_backward:
                        transpose(frames, corner, count, chunk, 0, SIDE, lanes, kept)
                        _spread(chunk, kept, window, power, weights, by_power, by_weights)
                    else:
                        _average(power, weights, window, kept, chunk)
                        transpose(chunk, 0, SIDE, frames, corner, count, kept, lanes)
                if not is_backward:
                    continue

                for index in range(size):
                    # Swapping the parts before and after a transform reverses its direction.
                    value = swapped(load(points, index * WIDTH)) * TWO
                    store(back, places[index], value * load_twice(by_power, index * SIDE))
                    store_side(by_power, index * SIDE, zeros())
                fourier.transform(back, spans, twiddles)
                if learns:
                    add_table_slope(back, size, spectra, band, by_gains)
                if len(by_spectra):
                    add_spectrum_slope(back, size, gains, band, by_spectra)
            if learns:
                own = by_tables[job]
                transpose(by_gains, 0, SIDE, own, gains_at, bins, bins, lanes)
                transpose(by_weights, 0, SIDE, own, weights_at, rows * taps, rows * taps, lanes)


@shared
def _average(power: Array, weights: Array, window: tuple[int, ...], count: int, out: Array) -> None:
    """`window` is the first one's start in `power`, the hop, its start in `weights`, its size."""
    start, hop, own, size = window
    for frame in range(count):
        sums, at = zeros(), start + frame * hop
        for tap in range(0, size, WIDTH):
            sums = sums + load(power, at + tap) * load(weights, own + tap)
        store_side(out, frame * SIDE, sums + swapped(sums))


@shared
def _spread(
    slopes: Array,
    count: int,
    window: tuple[int, ...],
    power: Array,
    weights: Array,
    by_power: Array,
    by_weights: Array,
) -> None:
    """Add the slopes of `_average` by both of its factors."""
    start, hop, own, size = window
    for frame in range(count):
        slope, first = load_twice(slopes, frame * SIDE), start + frame * hop
        for tap in range(0, size, WIDTH):
            at, weight = first + tap, own + tap
            store(by_power, at, load(by_power, at) + slope * load(weights, weight))
            store(by_weights, weight, load(by_weights, weight) + slope * load(power, at))
