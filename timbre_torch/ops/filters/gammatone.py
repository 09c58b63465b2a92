"""The power in fourth-order gammatone filters, frame by frame.

Each filter is read only as often as its bandwidth needs.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.core.frames import FrameGrid
from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.dsp.scales import erb_width
from timbre_torch.ops.basic.cutting import cut
from timbre_torch.ops.basic.elementwise import sum_of_squares
from timbre_torch.ops.filters.banded import reading_matrix
from timbre_torch.ops.running.tables import cached_tables
from timbre_torch.ops.running.tiles import by_items, by_tiles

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


def gammatone_power(
    signal: Tensor, _: Tensor | None, bank: GammatoneBank, grid: FrameGrid
) -> Tensor:
    """(item, time) to (item, frame, band): the mean squared envelope over the hop round a frame."""
    groups, count = _groups(bank.nominal_centers, grid), grid.count(signal.shape[-1])
    layout = groups, grid.sample_rate, grid.period
    matrices = cached_tables(_matrices, signal, bank.centers, bank.widths, *layout)
    powers = [
        _group_power(signal, matrix=matrix, group=group, hop=grid.period, count=count)
        for group, matrix in zip(groups, matrices, strict=True)
    ]
    return torch.cat(powers, -1)


class _Group(NamedTuple):
    start: int
    stop: int
    taps: int
    readings: int


def _groups(centers: tuple[float, ...], grid: FrameGrid) -> tuple[_Group, ...]:
    widths = [erb_width(center) for center in centers]
    ranks = [math.floor(_GROUPS_PER_OCTAVE * math.log2(widths[-1] / width)) for width in widths]
    starts = [band for band, rank in enumerate(ranks) if band == 0 or rank != ranks[band - 1]]
    return tuple(
        _Group(
            start,
            stop,
            math.ceil(_TIME_CONSTANTS * grid.sample_rate / (_DECAY_PER_ERB * widths[start])),
            max(2, math.ceil(_READINGS_PER_ERB * widths[stop - 1] / grid.frame_rate)),
        )
        for start, stop in pairwise([*starts, len(widths)])
    )


def _matrices(
    like: Tensor, centers: Tensor, widths: Tensor, groups: tuple[_Group, ...], rate: float, hop: int
) -> list[Tensor]:
    """For each group, from a hop and the samples before it to (band x part x reading)."""
    matrices = []
    for start, stop, taps, readings in groups:
        kernels = impulse_responses(centers[start:stop], widths[start:stop], taps, rate)
        offsets = (2 * torch.arange(readings, device=like.device) + 1) * hop // (2 * readings)
        weights = kernels.flatten(0, 1).flip(-1)
        matrices.append(reading_matrix(weights, offsets, hop).flatten(0, 1).mT)
    return matrices


# Cutting a few items at a time keeps the gradient of the overlapping frames small.
@by_items(lambda _, matrix, count, **__: count * len(matrix))
def _group_power(signal: Tensor, *, matrix: Tensor, group: _Group, hop: int, count: int) -> Tensor:
    frames = cut(signal, matrix.shape[0], hop, group.taps - 1 + hop // 2, count)
    return _energies(frames, matrix=matrix, bands=group.stop - group.start) / group.readings


@by_tiles()
def _energies(frames: Tensor, *, matrix: Tensor, bands: int) -> Tensor:
    return sum_of_squares(matmul(frames.contiguous(), matrix).view(*frames.shape[:2], bands, -1))
