"""Fluctuation measured on intensity, the fourth power of the compressed envelope."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from timbre_torch.auditory.roughness.factors import LEVEL_FLOOR
from timbre_torch.auditory.roughness.measurement import Measurer, Tile
from timbre_torch.auditory.roughness.persistence import coarse
from timbre_torch.core.frames import FrameGrid
from timbre_torch.dsp.tones import ramps
from timbre_torch.ops.filters.plan import FilterPlan, Filters, edge_taper
from timbre_torch.ops.running.tables import TableCache, kept

_FADE = 0.03  # seconds
_POINTS = 5  # a frame, so 2205 a second; the modulation bands end below half of that
# The narrowest low-pass filter that fits the modulation bank's blocks. It averages over 150 ms.
_MEAN_WIDTH = 6.5


class IntensityMeasurer(Measurer):
    """Its level and squared amplitude are on the coarse time grid.

    Over 40 ms, the powers of the modulation bands add up to the power of one filter that covers
    them all. So that filter is applied, with `weight` (channel, frequency) as a further gain.
    """

    def __init__(
        self,
        bank: Filters,
        grid: FrameGrid,
        like: Tensor,
        cache: TableCache | None,
        *,
        weight: Callable[[Tensor], Tensor],
        step: int,
    ) -> None:
        super().__init__(bank, grid, like, cache, points=_POINTS, step=step)
        low_pass = bank._replace(response=_mean_response)
        self._plan = FilterPlan(low_pass, grid, like, slice(1), cache, "mean")
        self._fade_samples = _FADE * grid.sample_rate

        def gains() -> list[Tensor]:
            frequencies = self._plan.frequencies
            all_bands = bank.response(frequencies, slice(1, None)).square().sum(0)
            top = edge_taper(_POINTS * grid.frame_rate / 2 - frequencies)
            return [weight(frequencies) * (all_bands.clamp_min(1e-20).sqrt() * top)]

        (self.gains,) = kept(cache, ("gains", self._plan.block_size), like, gains)

    def fade(self, envelopes: Tensor, lengths: Tensor) -> Tensor:
        """Where the envelopes are cut off they have a step, which `weight` would blow up."""
        samples = torch.arange(envelopes.shape[-1], dtype=envelopes.dtype, device=envelopes.device)
        return ramps(samples, lengths[:, None, None], self._fade_samples)

    def fluctuate(self, tile: Tile) -> tuple[Tensor, Tensor, Tensor]:
        # Each channel has its own unit, since intensities span too much for float32.
        top = tile.squares.amax(-1, keepdim=True) + LEVEL_FLOOR
        spectra, unit = self._plan.spectra((tile.squares * tile.fade / top).square()), top.square()
        mean = self._plan.analytic(spectra).real.squeeze(-2) * tile.valid_frames
        fluctuation = self._plan.waveform(spectra, tile.gains, _POINTS) * tile.valid_points
        power = coarse(fluctuation.square(), mean.shape[-1], _POINTS)
        return coarse(mean) * unit, 2 * power * unit.square(), fluctuation


def _mean_response(frequencies: Tensor, _: slice) -> Tensor:
    return (-math.pi * (frequencies[None] / _MEAN_WIDTH).square()).clamp_min(-25).exp()
