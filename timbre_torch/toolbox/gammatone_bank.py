"""The power in fourth-order gammatone filters, frame by frame.

Each filter is read only as often as its bandwidth needs.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from timbre_torch.core.arithmetic import matmul
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.scales import Array, erb_width
from timbre_torch.core.tiles import map_tiles
from timbre_torch.toolbox.direct import reading_matrix
from timbre_torch.toolbox.framing import cut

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
    nominal_centers: Array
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


def analytic_power(
    signal: Tensor, _: Tensor | None, bank: GammatoneBank, grid: FrameGrid
) -> Tensor:
    """(item, time) to (item, frame, band): the mean squared envelope over the hop round a frame."""
    hop, rate = grid.hop.numerator, grid.sample_rate
    widths = erb_width(bank.nominal_centers)
    groups = np.floor(_GROUPS_PER_OCTAVE * np.log2(widths[-1] / widths))
    powers = []
    for group in np.unique(groups)[::-1]:
        members = np.flatnonzero(groups == group)
        bands = slice(members[0], members[-1] + 1)
        taps = math.ceil(_TIME_CONSTANTS * rate / (_DECAY_PER_ERB * widths[bands][0]))
        readings = max(2, math.ceil(_READINGS_PER_ERB * widths[bands][-1] / grid.frame_rate))
        kernels = impulse_responses(bank.centers[bands], bank.widths[bands], taps, rate)

        offsets = (2 * torch.arange(readings, device=signal.device) + 1) * hop // (2 * readings)
        matrix = reading_matrix(kernels.flatten(0, 1), offsets, hop)
        frames = cut(signal, len(matrix), hop, taps - 1 + hop // 2, grid.count(signal.shape[-1]))
        energies = map_tiles(partial(_energies, matrix=matrix, bands=len(members)), frames)
        powers.append(energies / readings)
    return torch.cat(powers, -1)


def _energies(frames: Tensor, matrix: Tensor, bands: int) -> Tensor:
    squares = matmul(frames.contiguous(), matrix).square()
    return squares.view(*frames.shape[:2], bands, -1).sum(-1)
