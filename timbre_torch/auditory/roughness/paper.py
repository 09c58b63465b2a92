"""Eq. 18 as printed."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.auditory.erblet import PAPER_STEP
from timbre_torch.auditory.roughness.factors import LEVEL_FLOOR
from timbre_torch.auditory.roughness.measurement import Measurement, Measurer, Tile
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.layer import Layer
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import peak, safe_power
from timbre_torch.dsp.scales import Array, hz_to_erb
from timbre_torch.ops.filters.plan import FilterPlan, Filters
from timbre_torch.ops.running.tables import TableCache

# The paper only draws G and H (Fig. 4). These are the curves in a port from its laboratory.
_G_RISE, _G_FALL = 0.75, 1.65
_H = (1, 1, 0.985, 0.97, 0.955, 0.905, 0.855, 0.805, 0.755, 0.705, 0.529, 0.353, 0.177)


def carrier_weight(centers: Array) -> Array:
    """G, which has its peak of 1 at 1007 Hz."""
    top = _G_RISE / (_G_RISE + _G_FALL)
    position = np.minimum(hz_to_erb(centers) / 50, 0.999)
    weight: Array = (position / top) ** _G_RISE * ((1 - position) / (1 - top)) ** _G_FALL
    return weight


def channel_spans(centers: Array) -> Array:
    """The stretch of the ERB scale that each channel stands for; 1 in the paper's bank."""
    spans: Array = np.gradient(hz_to_erb(centers)) / PAPER_STEP
    return spans


def _guarded(slow: Tensor) -> Tensor:
    """The denominator of Eq. 12, 13: the slow envelope, or much more where that has died away."""
    top = slow.amax(-1, keepdim=True).clamp_min(0) + LEVEL_FLOOR
    level = (slow / top).clamp_min(-0.25)  # only an input that is no envelope gets this low
    return top * (level + torch.exp(-40 * level))


class _BandMeasurer(Measurer):
    """Eq. 11, with H applied to modulation bands 2 to 14."""

    def __init__(
        self,
        bank: Filters,
        grid: FrameGrid,
        like: Tensor,
        cache: TableCache | None,
        weights: Tensor,
    ) -> None:
        super().__init__(bank, grid, like, cache, points=None, step=1)
        by_band = F.pad(weights, (2, 0))[:, None]
        weighted = bank._replace(response=lambda f, bands: by_band[bands] * bank.response(f, bands))
        self._plan = FilterPlan(weighted, grid, like, slice(2, None), cache)
        self._all_bands = bank.response(self._plan.frequencies, slice(2, None)).sum(0)

    def fluctuate(self, tile: Tile) -> tuple[Tensor, Tensor, Tensor]:
        squared_amplitude = (
            self._plan.analytic(tile.spectra, _total_power).sum(-2) * tile.valid_frames
        )
        fluctuation = self._plan.waveform(tile.spectra, self._all_bands) * tile.valid_points
        return tile.slow, squared_amplitude, fluctuation


def _total_power(bands: Tensor) -> Tensor:
    """(..., band, block, frame) to (..., 1, block, frame)."""
    return torch.add(*torch.view_as_real(bands).square().sum(-4, keepdim=True).unbind(-1))


class PaperRule(Layer):
    """Specific roughness, but for the constant eta."""

    spans: Tensor

    def __init__(self, centers: Array, *, trainable: bool) -> None:
        super().__init__()
        self.register_constant("spans", channel_spans(centers))
        self.carrier_weights = Quantity.around(carrier_weight(centers), 10, trainable=trainable)
        self.band_weights = Quantity.around(_H, 10, trainable=trainable)
        self.depth_exponent = Quantity(2, 1, 4, trainable=trainable)
        self.loudness_exponent = Quantity(2, 1, 4, trainable=trainable)

    def measurer(
        self, bank: Filters, grid: FrameGrid, like: Tensor, cache: TableCache | None
    ) -> Measurer:
        return _BandMeasurer(bank, grid, like, cache, self.band_weights(like))

    def forward(self, measured: Measurement) -> Tensor:
        like = measured.slow
        squared_depth = measured.squared_amplitude / _guarded(measured.level).square()
        loudness = safe_power(
            measured.power / peak(measured.power), self.loudness_exponent(like) / 2
        )
        factors = (
            measured.correlations.mean(-1) * self.carrier_weights(like) * measured.shape
        ).square()
        weights: Tensor = self.spans.to(like.dtype) * factors * loudness
        return weights[..., None] * safe_power(squared_depth, self.depth_exponent(like) / 2)
