"""Filter, fold, transform and square, for eight neighbouring filters at once.

The complex signals never leave the cache. The backward pass computes them again.
"""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.utils._pytree import tree_leaves

from timbre_torch.core.bank import Filters
from timbre_torch.core.frames import FrameGrid
from timbre_torch.ops.cpu.runtime import fourier
from timbre_torch.ops.cpu.runtime.arithmetic import TWO, Array
from timbre_torch.ops.cpu.runtime.compiling import kernel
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
from timbre_torch.ops.filters.plan import FilterPlan, Layout, scaled_gains
from timbre_torch.ops.running.tables import cached_tables

_CHUNK = 256  # frames that are transposed at once
_POWER, _SLOPE_OF_SPECTRA, _SLOPE_OF_TABLE = range(3)


def band_power(signal: Tensor, lengths: Tensor | None, filters: Filters, grid: FrameGrid) -> Any:
    if filters.two_sided or len(filters.supports) < SIDE // 2:
        return NotImplemented
    plan = FilterPlan(filters, grid, signal, slice(0))
    if fourier.plan(plan.layout.frames) is None:
        return NotImplemented
    if any(x.requires_grad for x in _parameters(filters)):
        table = _table(signal, filters, plan.layout)
    else:
        table = cached_tables(_table, signal, filters, plan.layout)
    if not table:
        return NotImplemented
    power = empty(len(signal), len(filters.supports), grid.count(signal.shape[-1]))
    spectra = _parts(plan.spectra(signal))
    _run(_POWER, spectra, table[0], power, power, lengths, filters, grid, plan)
    return power


def band_power_backward(
    slope: Tensor, signal: Tensor, lengths: Tensor | None, filters: Filters, grid: FrameGrid
) -> list[Tensor | None]:
    plan, parameters = FilterPlan(filters, grid, signal, slice(0)), _parameters(filters)
    learned = [x for x in parameters if x.requires_grad]
    with torch.enable_grad():
        spectra = _parts(plan.spectra(signal))
        groups = list(_gains(signal, filters, plan.layout)) if learned else []
    (table,) = [_joined(groups)] if learned else cached_tables(_table, signal, filters, plan.layout)

    def slope_of(tensor: Tensor, task: int) -> Tensor:
        result = empty(*tensor.shape).zero_()
        _run(task, spectra, table, slope, result, lengths, filters, grid, plan)
        return result

    by_signal, by_parameter = None, iter(tuple[Tensor, ...]())
    if signal.requires_grad:
        (by_signal,) = torch.autograd.grad(spectra, signal, slope_of(spectra, _SLOPE_OF_SPECTRA))
    if learned:
        parts = slope_of(table, _SLOPE_OF_TABLE).split([gains.shape[1] for gains in groups])
        slopes = [part.T[: len(gains)] for part, gains in zip(parts, groups, strict=True)]
        by_parameter = iter(torch.autograd.grad(groups, learned, slopes, allow_unused=True))
    rest = [next(by_parameter) if x.requires_grad else None for x in parameters]
    return [by_signal, *([] if lengths is None else [None]), *rest]


def _parameters(filters: Filters) -> list[Tensor]:
    return [x for x in tree_leaves(filters.parameters) if isinstance(x, Tensor)]


def _parts(spectra: Tensor) -> Tensor:
    return torch.view_as_real(spectra).contiguous()


def _bands(filters: Filters, layout: Layout) -> list[range]:
    """The bins that each group of filters touches."""
    bands, per_hertz = [], layout.samples / layout.sample_rate
    for first in range(0, len(filters.supports), SIDE):
        lows, highs = zip(*filters.supports[first : first + SIDE], strict=True)
        low, high = max(min(lows), 0), min(max(highs), layout.sample_rate / 2)
        end = min(math.floor(high * per_hertz) + 1, layout.end_bin)
        bands.append(range(min(math.floor(low * per_hertz), end - 1), end))
    return bands


def _gains(like: Tensor, filters: Filters, layout: Layout) -> Iterator[Tensor]:
    for group, bins in enumerate(_bands(filters, layout)):
        members = range(len(filters.supports))[group * SIDE : (group + 1) * SIDE]
        yield scaled_gains(like, filters, layout, members, bins)


def _joined(groups: list[Tensor]) -> Tensor:
    """Gains (filter, bin) of each group to one table (bin, lane)."""
    full = (x if len(x) == SIDE else F.pad(x, (0, 0, 0, SIDE - len(x))) for x in groups)
    return torch.cat([gains.T for gains in full])


def _table(like: Tensor, filters: Filters, layout: Layout) -> list[Tensor]:
    """Empty if the gains are complex."""
    groups = list(_gains(like, filters, layout))
    return [] if groups[0].is_complex() else [_joined(groups)]


def _run(
    task: int,
    spectra: Tensor,
    table: Tensor,
    power: Tensor,
    result: Tensor,
    lengths: Tensor | None,
    filters: Filters,
    grid: FrameGrid,
    plan: FilterPlan,
) -> None:
    bands, (items, channels, frames) = _bands(filters, plan.layout), power.shape
    starts = accumulate(map(len, bands), initial=0)
    rows = [(band.start, band.stop, at) for band, at in zip(bands, starts, strict=False)]
    whole = torch.full((items,), frames, device="cpu")
    counts = whole if lengths is None else grid.count(lengths.long())
    step, lead = plan.blocks.step * grid.phases, plan.blocks.lead * grid.phases
    sizes = channels, frames, spectra.shape[1], spectra.shape[2], step, lead
    jobs = (items * len(bands), items, len(bands))[task]
    flat = (x.contiguous().view(-1) for x in (spectra, table, power, result))
    transform = fourier.plan(plan.layout.frames) or ()
    run(_filter, jobs, task, *flat, whole.new_tensor(rows), counts, sizes, *transform)


@kernel
def _filter(
    start: int,
    stop: int,
    task: int,
    spectra: Array,
    table: Array,
    power: Array,
    result: Array,
    bands: Array,
    counts: Array,
    sizes: tuple[int, ...],
    places: Array,
    spans: Array,
    twiddles: Array,
) -> None:
    """Write `power`, or take it for a slope and add to the slope `result`.

    A job takes all that adds to one place: an item's groups, or a group's items.
    """
    channels, frames, blocks, bins, step, lead = sizes
    size, items, groups = len(places), len(counts), len(bands)
    each = 1 if task == _POWER else groups if task == _SLOPE_OF_SPECTRA else items
    points, chunk = scratch(size * WIDTH), scratch(_CHUNK * SIDE)
    back = scratch(0 if task == _POWER else size * WIDTH)
    for part in range(start * each * blocks, stop * each * blocks):
        pair, block = part // blocks, part % blocks
        item, group = pair // groups, pair % groups
        if task == _SLOPE_OF_TABLE:
            item, group = pair % items, pair // items
        low, high, gains = bands[group, 0], bands[group, 1], bands[group, 2] - bands[group, 0]
        spectrum, rows = (item * blocks + block) * bins, min(SIDE, channels - group * SIDE)
        corner = (item * channels + group * SIDE) * frames + block * step
        kept = max(0, min(step, counts[item] - block * step))
        if task == _POWER:
            for row in range(rows):
                for frame in range(kept, min(step, frames - block * step)):
                    power[corner + row * frames + frame] = 0
        if not kept:
            continue

        band = low, high, spectrum, gains
        fold(spectra, table, band, places, spans, twiddles, points)
        for first in range(0, kept, _CHUNK):
            count = min(_CHUNK, kept - first)
            if task == _POWER:
                for index in range(count):
                    value = load(points, (lead + first + index) * WIDTH)
                    store_side(chunk, index * SIDE, value * value + swapped(value * value))
                transpose(chunk, 0, SIDE, power, corner + first, frames, count, rows)
            else:
                for index in range(_CHUNK // 2 if rows < SIDE else 0):
                    store(chunk, index * WIDTH, zeros())
                transpose(power, corner + first, frames, chunk, 0, SIDE, rows, count)
                for index in range(count):
                    # Swapping the parts before and after a transform reverses its direction.
                    value = swapped(load(points, (lead + first + index) * WIDTH)) * TWO
                    slope = value * load_twice(chunk, index * SIDE)
                    store(back, places[lead + first + index], slope)
        if task == _POWER:
            continue

        for index in range(kept - size, 0):
            store(back, places[lead + index], zeros())
        fourier.transform(back, spans, twiddles)
        if task == _SLOPE_OF_TABLE:
            add_table_slope(back, size, spectra, band, result)
        else:
            add_spectrum_slope(back, size, table, band, result)
