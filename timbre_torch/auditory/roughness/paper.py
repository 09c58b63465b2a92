"""Eq. 18 as printed."""

import numpy as np
import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.erblet import PAPER_STEP
from timbre_torch.auditory.roughness.calibration import LEVEL_EXPONENT, intensity_at
from timbre_torch.auditory.roughness.channels import Channels
from timbre_torch.core.layer import Layer
from timbre_torch.core.precision import Array
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import peak, safe_power
from timbre_torch.dsp.scales import hz_to_erb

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
    top = slow.amax(-1, keepdim=True).clamp_min(0) + ops.LEVEL_FLOOR
    level = (slow / top).clamp_min(-0.25)  # only an input that is no envelope gets this low
    return top * (level + torch.exp(-40 * level))


class PaperRule(Layer):
    """Specific roughness before scaling by eta."""

    spans: Tensor

    def __init__(self, centers: Array, *, trainable: bool) -> None:
        super().__init__()
        self.register_constant("spans", channel_spans(centers))
        self.carrier_weights = Quantity.around(carrier_weight(centers), 10, trainable=trainable)
        self.band_weights = Quantity.around(_H, 10, trainable=trainable)
        self.depth_exponent = Quantity(2, 1, 4, trainable=trainable)
        self.loudness_exponent = Quantity(2, 1, 4, trainable=trainable)

    def forward(self, channels: Channels) -> Tensor:
        envelopes, loudest, lengths, like, power, bank, grid, level_db, _ = channels
        measured = ops.band_fluctuation(
            envelopes, loudest, lengths, like, bank, grid, self.band_weights(like)
        )
        squared_depth = measured.squared_amplitude / _guarded(measured.level).square()
        loudness = safe_power(power / peak(power), self.loudness_exponent(like) / 2)
        factors = (
            measured.correlations.mean(-1) * self.carrier_weights(like) * measured.shape
        ).square()
        weights: Tensor = self.spans.to(like.dtype) * factors * loudness
        weights = weights[..., None] * intensity_at(level_db) ** LEVEL_EXPONENT
        return weights * safe_power(squared_depth, self.depth_exponent(like) / 2)
