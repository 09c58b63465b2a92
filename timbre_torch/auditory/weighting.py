"""The weights of carrier and modulation frequency on roughness: G and H of Fig. 4."""

import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.auditory.presets import KNOTS, Tuning
from timbre_torch.core.layer import Layer
from timbre_torch.core.quantity import Quantity
from timbre_torch.core.scales import Array, hz_to_erb


def carrier_weight(centers: Array) -> Array:
    """G, which has its peak of 1 at 1007 Hz."""
    rise, fall = 0.75, 1.65
    top = rise / (rise + fall)
    position = np.minimum(hz_to_erb(centers) / 50, 1)
    weight: Array = (position / top) ** rise * ((1 - position) / (1 - top)) ** fall
    return weight


class CarrierCurve(Quantity):
    """A positive quantity that is set at `KNOTS` and varies smoothly over the channels."""

    blend: Tensor

    def __init__(
        self, values: tuple[float, ...], centers: Array, factor: float, *, trainable: bool
    ) -> None:
        low, high = np.divide(values, factor), np.multiply(values, factor)
        super().__init__(values, low, high, trainable=trainable)
        # Gaussian weights never overshoot, and level off beyond the first and the last knot.
        octaves = np.log2(centers[:, None] / KNOTS)
        weights = np.exp(-0.5 * (octaves / 0.5) ** 2)
        self.register_constant("blend", weights / weights.sum(-1, keepdims=True))

    def per_channel(self, like: Tensor) -> Tensor:
        """The curve at each channel, (channel, 1)."""
        return (self.blend.to(like.dtype) * self.forward(like).log()).sum(-1, keepdim=True).exp()


class ModulationTuning(Layer):
    """H as a smooth function of modulation frequency, whose shape follows the carrier."""

    def __init__(self, tuning: Tuning, centers: Array, *, trainable: bool) -> None:
        super().__init__()
        self.corner = CarrierCurve(tuning.corner, centers, 4, trainable=trainable)
        self.rise = CarrierCurve(tuning.rise, centers, 10, trainable=trainable)
        self.fall = CarrierCurve(tuning.fall, centers, 10, trainable=trainable)
        self.knee = Quantity.around(tuning.knee, 3, trainable=trainable)

    def forward(self, frequencies: Tensor) -> Tensor:
        """The gains (channel, frequency). They approach 1 at the corner as the knee sharpens."""
        corner, rise, fall = (
            curve.per_channel(frequencies) for curve in (self.corner, self.rise, self.fall)
        )
        knee = self.knee(frequencies) * math.log(2)
        # The bands pass nothing below 1 Hz, so the clamp only keeps the logarithm finite.
        distance = frequencies.clamp_min(0.01).log() - corner.log()
        above = knee * F.softplus(distance / knee)
        return torch.exp(rise * (distance - above) - fall * above)
