"""The power in fourth-order gammatone filters, frame by frame.

Each filter is read only as often as its bandwidth needs.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.core.frames import FrameGrid
from timbre_torch.dsp.arithmetic import matmul, sum_of_squares
from timbre_torch.dsp.scales import erb_width
from timbre_torch.ops.basic.cutting import cut
from timbre_torch.ops.filters.banded import reading_matrix
from timbre_torch.ops.running.tables import TableCache, kept
from timbre_torch.ops.running.tiles import map_items, map_tiles

_DECAY_PER_ERB = 2 * math.pi * 1.019
# After so many time constants the response is below 1e-4 of its peak.
_TIME_CONSTANTS = 18
# At this many readings a second for each hertz of bandwidth, an impulse's energy is within 3 %.
_READINGS_PER_ERB = 3
# Neighbouring filters share one length and one rate, which suit the most demanding of them.
_GROUPS_PER_OCTAVE = 1.5


class GammatoneBank(NamedTuple):
    centers: Tensor
    widths: Tensor
    """Equivalent rectangular bandwidths."""
    nominal_centers: tuple[float, ...]
    """The centres before any training, which settle the sizes of things."""
    cache: TableCache | None = None


def impulse_responses(centers: Tensor, widths: Tensor, taps: int, sample_rate: float) -> Tensor:
    """Real and imaginary parts (band, 2, tap) of four equal complex poles in a row.

    The real part is Slaney's (1993) filter. A sine at the centre comes out with its amplitude.
    """
    n = torch.arange(taps, dtype=centers.dtype, device=centers.device)
    decay = (-_DECAY_PER_ERB / sample_rate * widths[:, None] * n).clamp_min(-60)
    envelope = (n + 1) * (n + 2) * (n + 3) * decay.exp()
    envelope = 2 * envelope / envelope.sum(-1, keepdim=True)
    phase = 2 * math.pi / sample_rate * centers[:, None] * n
    return envelope[:, None] * torch.stack([phase.cos(), phase.sin()], 1)


def analytic_power(
    signal: Tensor, _: Tensor | None, bank: GammatoneBank, grid: FrameGrid
) -> Tensor:
    """(item, time) to (item, frame, band): the mean squared envelope over the hop round a frame."""
    hop, count = grid.period, grid.count(signal.shape[-1])
    groups = _groups(bank.nominal_centers, grid)

    def matrices() -> list[Tensor]:
        return [_matrix(bank, group, grid) for group in groups]

    def power(group: _Group, matrix: Tensor) -> Tensor:
        energies = partial(_energies, matrix=matrix, bands=group.stop - group.start)

        # Cutting a few items at a time keeps the gradient of the overlapping frames small.
        def of_items(items: Tensor) -> Tensor:
            frames = cut(items, len(matrix), hop, group.taps - 1 + hop // 2, count)
            return map_tiles(energies, frames)

        return map_items(of_items, signal, each=count * len(matrix)) / group.readings

    return torch.cat(list(map(power, groups, kept(bank.cache, "taps", signal, matrices))), -1)


class _Group(NamedTuple):
    start: int
    stop: int
    taps: int
    readings: int


def _groups(centers: tuple[float, ...], grid: FrameGrid) -> list[_Group]:
    widths = [erb_width(center) for center in centers]
    ranks = [math.floor(_GROUPS_PER_OCTAVE * math.log2(widths[-1] / width)) for width in widths]
    starts = [band for band, rank in enumerate(ranks) if band == 0 or rank != ranks[band - 1]]
    return [
        _Group(
            start,
            stop,
            math.ceil(_TIME_CONSTANTS * grid.sample_rate / (_DECAY_PER_ERB * widths[start])),
            max(2, math.ceil(_READINGS_PER_ERB * widths[stop - 1] / grid.frame_rate)),
        )
        for start, stop in pairwise([*starts, len(widths)])
    ]


def _matrix(bank: GammatoneBank, group: _Group, grid: FrameGrid) -> Tensor:
    centers, widths = bank.centers[group.start : group.stop], bank.widths[group.start : group.stop]
    kernels = impulse_responses(centers, widths, group.taps, grid.sample_rate)
    odd = 2 * torch.arange(group.readings, device=centers.device) + 1
    offsets = odd * grid.period // (2 * group.readings)
    return reading_matrix(kernels.flatten(0, 1), offsets, grid.period)


def _energies(frames: Tensor, matrix: Tensor, bands: int) -> Tensor:
    return sum_of_squares(matmul(frames.contiguous(), matrix).view(*frames.shape[:2], bands, -1))
