"""The factors of roughness that come from the waveform of a fluctuation (item, channel, time).

It is scaled to the item's peak and is zero past the item's end, where `valid` is 0 and not 1.
Equation numbers are those of Adeli et al.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.ops.basic.elementwise import add_floor, sum_of_squares

# Smaller levels and slopes than these are rounding noise in float32.
LEVEL_FLOOR = 1e-5
_SLOPE_FLOOR = 1e-4


def shape_factor(fluctuation: Tensor, valid: Tensor) -> Tensor:
    """W (Eq. 16), above 1 for fast rises with slow decays.

    The rise time T is measured between the interpolated zeros of the slope. Counting samples
    would leave no gradient, and would let rounding noise decide wherever the envelope is flat.
    Flat stretches count as half rising.
    """
    slope = fluctuation.diff()
    size = add_floor(slope.square(), _SLOPE_FLOOR**2).sqrt()
    rising_less_falling = (slope[..., 1:] + slope[..., :-1]) / (size[..., 1:] + size[..., :-1])
    excess = (rising_less_falling * valid[..., 2:]).sum(-1) / (2 * valid.sum(-1))  # T/N - 0.5
    return torch.exp(-excess / 2)


class NeighbourCorrelation:
    """Pearson's r of each channel with the channels `step` below and above it (Eq. 14, 15).

    Channels are added a few at a time, from the lowest, so that they need not all be stored.
    """

    def __init__(self, valid: Tensor, step: int) -> None:
        self._count, self._step = valid.sum(-1), step
        self._recent: Tensor | None = None
        self._sums: list[Tensor] = []

    def add(self, fluctuation: Tensor) -> None:
        if self._recent is None:
            joined = F.pad(fluctuation, (0, 0, self._step, 0))
        else:
            joined = torch.cat([self._recent, fluctuation], dim=1)
        below, self._recent = joined[:, : -self._step], joined[:, -self._step :]
        sums = fluctuation.sum(-1), sum_of_squares(fluctuation), (fluctuation * below).sum(-1)
        self._sums.append(torch.stack(sums))

    def both(self) -> Tensor:
        """(item, channel, 2): below and above. A missing or constant neighbour gives 0."""
        mean, square, product = torch.cat(self._sums, dim=-1) / self._count

        def of_lower(values: Tensor, missing: float) -> Tensor:
            return F.pad(values, (self._step, 0), value=missing)[:, : -self._step]

        deviation = add_floor((square - mean.square()).clamp_min(0), LEVEL_FLOOR**2).sqrt()
        below = (product - mean * of_lower(mean, 0.0)) / (deviation * of_lower(deviation, 1.0))
        return torch.stack([below, F.pad(below, (0, self._step))[:, self._step :]], dim=-1)
