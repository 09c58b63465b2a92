"""How the envelope of each channel fluctuates: the signal path of Fig. 3."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.arithmetic import squared_modulus
from timbre_torch.core.filtering import FilterPlan, Filters
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.tiles import map_channels

# Relative to the item's peak. Smaller levels and slopes are rounding noise in float32.
LEVEL_FLOOR = 1e-5
_SLOPE_FLOOR = 1e-4
# The narrowest low-pass filter that fits the modulation bank's blocks. It averages over 150 ms.
_MEAN_WIDTH = 6.5


class Route(NamedTuple):
    """What a rule asks of the measurement."""

    bands: slice
    """The modulation bands that count as roughness."""
    band_weights: Tensor
    """A gain for each of them."""
    neighbour_step: int
    """How many channels apart the correlated neighbours are."""
    intensity_filter: Callable[[Tensor], Tensor] | None = None
    """If given, the bands are taken from the intensity (the fourth power of the compressed
    envelope), after these gains (channel, frequency)."""


class Measurement(NamedTuple):
    """Tracks have shape (item, channel, frame), and the rest (item, channel)."""

    slow: Tensor
    """Track d of Eq. 10."""
    mean: Tensor
    """The slow track of the signal that the bands were taken from."""
    squared_amplitude: Tensor
    """The square of track a of Eq. 11."""
    power: Tensor
    """The mean square of the envelope, as in Eq. 17."""
    flutter_power: Tensor
    shape: Tensor
    """W of Eq. 16."""
    correlations: Tensor
    """With the neighbours below and above (Eq. 14, 15), along a last axis."""
    valid: Tensor
    """A track for all channels that is 1 inside each item, and 0 past its end."""


class Measurer:
    """Measures envelopes that have the length, precision and device of `like`."""

    def __init__(self, bank: Filters, grid: FrameGrid, route: Route, like: Tensor) -> None:
        self._route = route
        self._slow = FilterPlan(bank, grid, like, slice(2))
        self._fast = FilterPlan(bank, grid, like, route.bands)
        bands = bank.response(self._fast.frequencies, route.bands)
        self._all_fast = bands.sum(0)
        self._gains = like.new_ones(1, 1, 1, 1)
        if route.intensity_filter is not None:
            # The plain sum of the bands ripples, and the correlations would ripple with it.
            self._all_fast = bands.square().sum(0).sqrt()
            self._gains = route.intensity_filter(self._fast.frequencies)[None, :, None]
            self._mean = FilterPlan(bank._replace(response=_mean_response), grid, like, slice(1))

    def __call__(
        self, envelopes: Tensor, loudest: Tensor, valid: Tensor, valid_frames: Tensor
    ) -> Measurement:
        """Measure ``envelopes / loudest``. The masks are 1 inside each item, and 0 past its end."""
        neighbours = NeighbourCorrelation(valid, self._route.neighbour_step)
        measure = partial(self._measure, neighbours)
        alone = map_channels(measure, envelopes, loudest, self._gains, valid, valid_frames)
        return Measurement._make([*alone, neighbours.both(), valid_frames])

    def _measure(
        self,
        neighbours: "NeighbourCorrelation",
        envelopes: Tensor,
        loudest: Tensor,
        gains: Tensor,
        valid: Tensor,
        valid_frames: Tensor,
    ) -> tuple[Tensor, ...]:
        envelopes = envelopes / loudest
        squares, spectra = envelopes.square(), self._slow.spectra(envelopes)
        low_pass, flutter = (self._slow.analytic(spectra) * valid_frames[..., None, :]).unbind(-2)
        mean, unit = low_pass.real, torch.ones_like(loudest)
        if self._route.intensity_filter is not None:
            # Each channel has its own unit, since intensities span too much for float32.
            top = squares.amax(-1, keepdim=True) + LEVEL_FLOOR
            spectra, unit = self._fast.spectra((squares / top).square()), top.square()
            mean = self._mean.analytic(spectra).real.squeeze(-2) * unit * valid_frames
            spectra = spectra * gains

        band_powers = self._fast.analytic(spectra, squared_modulus)
        squared_amplitude = (band_powers * self._route.band_weights[:, None].square()).sum(-2)
        fluctuation = self._fast.waveform(spectra * self._all_fast) * valid
        neighbours.add(fluctuation)
        return (
            low_pass.real,
            mean,
            squared_amplitude * (unit.square() * valid_frames),
            squares.sum(-1) / valid.sum(-1),
            squared_modulus(flutter).sum(-1) / valid_frames.sum(-1) / 2,
            shape_factor(fluctuation, valid),
        )


def _mean_response(frequencies: Tensor, _: slice) -> Tensor:
    return (-math.pi * (frequencies[None] / _MEAN_WIDTH).square()).clamp_min(-25).exp()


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
        terms = fluctuation, fluctuation.square(), fluctuation * below
        self._sums.append(torch.stack([term.sum(-1) for term in terms]))

    def both(self) -> Tensor:
        """(item, channel, 2): below and above. A missing or constant neighbour gives 0."""
        mean, square, product = torch.cat(self._sums, dim=-1) / self._count

        def of_lower(values: Tensor, missing: float) -> Tensor:
            return F.pad(values, (self._step, 0), value=missing)[:, : -self._step]

        deviation = ((square - mean.square()).clamp_min(0) + LEVEL_FLOOR**2).sqrt()
        below = (product - mean * of_lower(mean, 0.0)) / (deviation * of_lower(deviation, 1.0))
        return torch.stack([below, F.pad(below, (0, self._step))[:, self._step :]], dim=-1)
