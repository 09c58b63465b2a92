"""The factors of Eq. 18 that are measured on the envelopes.

Inputs have shape (item, channel, time), are scaled to the item's peak, and are zero past its end.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.arithmetic import peak

# Smaller levels and slopes than these are rounding noise in float32.
_LEVEL_FLOOR = 1e-5
_SLOPE_FLOOR = 1e-4


def squared_depth(squared_amplitude: Tensor, slow: Tensor, guard: Tensor) -> Tensor:
    """The square of m (Eq. 12, 13): the fluctuation over the slow envelope, 0 where that is 0."""
    top = slow.amax(-1, keepdim=True).clamp_min(0) + _LEVEL_FLOOR
    level = (slow / top).clamp_min(-0.25)  # only an input that is no envelope gets this low
    return squared_amplitude / (top * (level + torch.exp(-guard * level))).square()


def shape_factor(fluctuation: Tensor, valid: Tensor) -> Tensor:
    """W (Eq. 16), above 1 for fast rises with slow decays. `valid` is 1 inside the item.

    The rise time T is measured between the interpolated zeros of the slope. Counting samples
    would leave no gradient, and would let rounding noise decide wherever the envelope is flat.
    Flat stretches count as half rising.
    """
    slope = fluctuation.diff()
    size = (slope.square() + _SLOPE_FLOOR**2).sqrt()
    rising_less_falling = (slope[..., 1:] + slope[..., :-1]) / (size[..., 1:] + size[..., :-1])
    excess = (rising_less_falling * valid[..., 2:]).sum(-1) / (2 * valid.sum(-1))  # T/N - 0.5
    return torch.exp(-excess / 2)


def squared_loudness(power: Tensor) -> Tensor:
    """The square of Q (Eq. 17), from each channel's mean power (item, channel)."""
    return power / peak(power)


class NeighbourCorrelations:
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
        terms = fluctuation, fluctuation.square(), fluctuation * below
        self._sums.append(torch.stack([term.sum(-1) for term in terms]))

    def below_and_above(self) -> tuple[Tensor, Tensor]:
        """Each (item, channel), and 0 where there is no such neighbour or a channel is constant."""
        mean, square, product = torch.cat(self._sums, dim=-1) / self._count

        def of_lower(values: Tensor, missing: float) -> Tensor:
            return F.pad(values, (self._step, 0), value=missing)[:, : -self._step]

        deviation = ((square - mean.square()).clamp_min(0) + _LEVEL_FLOOR**2).sqrt()
        below = (product - mean * of_lower(mean, 0.0)) / (deviation * of_lower(deviation, 1.0))
        return below, F.pad(below, (0, self._step))[:, self._step :]
