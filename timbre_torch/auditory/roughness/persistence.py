"""Keeping the modulation that lasts, on a coarse time grid. Tracks are (item, channel, frame)."""

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.arithmetic import nonzero
from timbre_torch.core.frames import hann_average

_HOP = 9  # frames at 441 Hz, so 20 ms
_STEADYING, _LASTING = 2, 5  # hops to either side
_LEAST = 1e-4


def coarse(track: Tensor, points: int = 1) -> Tensor:
    """Means over 40 ms, of a track that has so many points a frame."""
    return hann_average(F.pad(track, (0, _HOP * points)), _HOP * points)


def fine(track: Tensor, frames: int) -> Tensor:
    """Back from the coarse grid, by linear interpolation."""
    fraction = torch.arange(_HOP, dtype=track.dtype, device=track.device) / _HOP
    return (track[..., :-1, None] + track.diff()[..., None] * fraction).flatten(-2)[..., :frames]


def lasting(track: Tensor, valid: Tensor) -> Tensor:
    """A soft running minimum over 200 ms, so that an onset or a click is no modulation.

    A steady track is kept, but fades to half at the item's ends, where `valid` falls to 0.
    """
    # Averaging first keeps the minimum out of the gaps between the pulses of a slow train.
    steady = _smooth(track, _STEADYING) + _LEAST
    inside = _smooth(valid, _LASTING)
    harmonic_mean = inside / nonzero(_smooth(valid / steady, _LASTING))
    return inside * (harmonic_mean - _LEAST)


def _smooth(track: Tensor, reach: int) -> Tensor:
    window = torch.hann_window(2 * reach + 2, dtype=track.dtype, device=track.device)[1:]
    return (F.pad(track, (reach, reach)).unfold(-1, len(window), 1) * window).sum(-1) / (reach + 1)
