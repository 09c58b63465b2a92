"""The power in fourth-order gammatone filters, frame by frame.

Each filter is read only as often as its bandwidth needs.
"""

import math
from itertools import pairwise
from operator import index
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.frames import FrameGrid
from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.dsp.scales import erb_width
from timbre_torch.ops.basic.cutting import cut, pieces_for, truncate
from timbre_torch.ops.basic.elementwise import sum_of_squares
from timbre_torch.ops.filters.banded import reading_matrix
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.tables import cached_tables
from timbre_torch.ops.running.tiles import by_items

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


def ringing_time(center: float) -> float:
    """The seconds after which the response of the filter at an untrained centre is cut off."""
    return _TIME_CONSTANTS / (_DECAY_PER_ERB * erb_width(center))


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


@fused("spectra.gammatone")
def gammatone_power(
    signal: Tensor, _: Tensor | None, bank: GammatoneBank, grid: FrameGrid
) -> Tensor:
    """(item, time) to (item, frame, band): the mean squared envelope over the hop round a frame."""
    groups, count = groups_of(bank.nominal_centers, grid), grid.count(signal.shape[-1])
    # These never change, and as plain numbers they spare a compiler much algebra.
    hop, groups = index(grid.period), tuple(Group(*map(index, group)) for group in groups)
    layout = groups, grid.sample_rate, hop
    matrices = cached_tables(_matrices, signal, bank.centers, bank.widths, *layout)
    return _powers(signal, matrices=matrices, groups=groups, hop=hop, count=count)


class Group(NamedTuple):
    """Neighbouring bands, read so many times a hop."""

    start: int
    stop: int
    taps: int
    readings: int

    def weights(self, centers: Tensor, widths: Tensor, sample_rate: float) -> Tensor:
        """(band, part, tap), from the earliest sample on."""
        bands = slice(self.start, self.stop)
        return impulse_responses(centers[bands], widths[bands], self.taps, sample_rate).flip(-1)

    def offsets(self, hop: int, device: torch.device) -> Tensor:
        """Of the readings within a hop."""
        return (2 * torch.arange(self.readings, device=device) + 1) * hop // (2 * self.readings)


def groups_of(centers: tuple[float, ...], grid: FrameGrid) -> tuple[Group, ...]:
    widths = [erb_width(center) for center in centers]
    ranks = [math.floor(_GROUPS_PER_OCTAVE * math.log2(widths[-1] / width)) for width in widths]
    starts = [band for band, rank in enumerate(ranks) if band == 0 or rank != ranks[band - 1]]
    return tuple(
        Group(
            start,
            stop,
            math.ceil(ringing_time(centers[start]) * grid.sample_rate),
            max(2, math.ceil(_READINGS_PER_ERB * widths[stop - 1] / grid.frame_rate)),
        )
        for start, stop in pairwise([*starts, len(widths)])
    )


def _matrices(
    like: Tensor, centers: Tensor, widths: Tensor, groups: tuple[Group, ...], rate: float, hop: int
) -> list[Tensor]:
    """For each group (band x part x reading, age, sample): the weights of hops of each age."""
    matrices = []
    for group in groups:
        weights = group.weights(centers, widths, rate).flatten(0, 1) / math.sqrt(group.readings)
        matrix = reading_matrix(weights, group.offsets(hop, like.device), hop).flatten(0, 1)
        whole_hops = F.pad(matrix, (-matrix.shape[1] % hop, 0))
        matrices.append(whole_hops.view(len(matrix), -1, hop).flip(1))
    return matrices


@by_items(lambda _, matrices, count, **__: count * max(x[..., 0].numel() for x in matrices))
def _powers(
    signal: Tensor, *, matrices: list[Tensor], groups: tuple[Group, ...], hop: int, count: int
) -> Tensor:
    """Hops are weighted first and delayed afterwards, since overlapping frames are far larger."""
    most = max(matrix.shape[1] for matrix in matrices)
    hops = cut(signal, hop, hop, (most - 1) * hop + hop // 2, pieces_for(count, 1) + most).mT
    powers = []
    for group, matrix in zip(groups, matrices, strict=True):
        rows, ages, _ = matrix.shape
        weights = matrix.flatten(0, 1).expand(signal.shape[0], -1, -1)
        parts = matmul(weights, hops[..., most - ages :]).view(signal.shape[0], rows, -1)
        # Read in rows that are one shorter, each age lies one hop further on than the last.
        delayed = torch.unflatten(parts[..., ages - 1 : -1], -1, (ages, -1))
        readings = truncate(delayed.sum(2), count)
        powers.append(
            sum_of_squares(torch.unflatten(readings, 1, (group.stop - group.start, -1)).mT)
        )
    return torch.cat(powers, 1).mT
