"""The power in fourth-order gammatone filters, frame by frame.

The filters run in the time domain, and only as often as their bandwidth needs. Rounding noise
then follows the level nearby. An FFT would spread it over its block, where the shape of every
quiet frame's spectrum would be that of the noise.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.arithmetic import matmul
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.scales import Array, erb_width
from timbre_torch.core.tiles import map_tiles
from timbre_torch.toolbox.framing import cut

_DECAY_PER_ERB = 2 * math.pi * 1.019
# After so many time constants the response is below 1e-5 of its peak.
_TIME_CONSTANTS = 21
# At this many readings a second for each hertz of bandwidth, an impulse's energy is within 1 %.
_READINGS_PER_ERB = 4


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
    octaves = np.floor(np.log2(widths[-1] / widths))
    powers = []
    for octave in np.unique(octaves)[::-1]:
        members = np.flatnonzero(octaves == octave)
        bands = slice(members[0], members[-1] + 1)
        taps = math.ceil(_TIME_CONSTANTS * rate / (_DECAY_PER_ERB * widths[bands][0]))
        readings = min(hop, math.ceil(_READINGS_PER_ERB * widths[bands][-1] / grid.frame_rate))
        kernels = impulse_responses(bank.centers[bands], bank.widths[bands], taps, rate)

        # One row for each reading within a hop: the reversed kernel, ending at that reading.
        ends = (2 * torch.arange(readings, device=signal.device) + 1) * hop // (2 * readings)
        columns = torch.arange(taps + hop - 1, device=signal.device) + hop - 1 - ends[:, None]
        padded = F.pad(kernels.flip(-1), (hop - 1, hop - 1)).flatten(0, 1)
        rows = padded.index_select(1, columns.flatten()).view(-1, 2, *columns.shape)
        count = grid.count(signal.shape[-1])
        frames = cut(signal, taps + hop - 1, hop, taps - 1 + hop // 2, count)
        powers.append(map_tiles(partial(_mean_square, rows=rows), frames))
    return torch.cat(powers, -1)


def _mean_square(frames: Tensor, rows: Tensor) -> Tensor:
    outputs = matmul(frames.contiguous(), rows.flatten(0, 2).mT)
    return outputs.square().unflatten(-1, (len(rows), -1)).sum(-1) / rows.shape[2]
