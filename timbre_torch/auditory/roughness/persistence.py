"""Keeping the modulation that lasts, on a coarse time grid. Tracks are (item, channel, frame)."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.dsp.arithmetic import nonzero

HOP = 9  # frames at 441 Hz, so 20 ms
_STEADYING, _LASTING = 2, 5  # hops to either side
_LEAST = 1e-4


def coarse(track: Tensor) -> Tensor:
    """Means over 40 ms."""
    return ops.hann_average(track, HOP, (track.shape[-1] + HOP - 1) // HOP + 1)


def fine(track: Tensor, frames: int) -> Tensor:
    """Back from the coarse grid, by linear interpolation."""
    fraction = torch.arange(HOP, dtype=track.dtype, device=track.device) / HOP
    ramps = torch.addcmul(track[..., :-1, None], track.diff()[..., None], fraction)
    return ops.truncate(ramps.flatten(-2), frames)


def lasting(track: Tensor, valid: Tensor) -> Tensor:
    """A soft running minimum over 200 ms, so that an onset or a click is no modulation.

    A steady track is kept, but fades to half at the item's ends, where `valid` falls to 0.
    """
    # Averaging first keeps the minimum out of the gaps between the pulses of a slow train.
    steady = _smooth(track, _STEADYING) + _LEAST
    valid = valid.expand(track.shape[0], -1, -1)
    both = _smooth(torch.cat([valid, valid / steady], dim=1), _LASTING)
    inside = both[:, :1]
    harmonic_mean = inside / nonzero(both[:, 1:])
    return inside * (harmonic_mean - _LEAST)


def _smooth(track: Tensor, reach: int) -> Tensor:
    """The mean under a Hann window."""
    padded, total = F.pad(track, (reach, reach)), track / (reach + 1)
    for lag in range(1, reach + 1):
        weight = math.cos(math.pi / 2 * lag / (reach + 1)) ** 2 / (reach + 1)
        for start in (reach - lag, reach + lag):
            total = total.add(padded.narrow(-1, start, track.shape[-1]), alpha=weight)
    return total
