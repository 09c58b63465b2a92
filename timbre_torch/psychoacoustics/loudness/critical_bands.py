"""From third-octave powers to the loudness of each critical band."""

import numpy as np
import torch
from torch import Tensor

from timbre_torch.core.checks import check_choice
from timbre_torch.core.layer import Layer
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import matmul, safe_power
from timbre_torch.psychoacoustics.loudness.tables import columns_of

FIELDS = ("free", "diffuse")
_LOW_GROUPS = (6, 3, 2)  # the third octaves in each of the three lowest critical bands
_FLOOR = 1e-12 / 4e-10  # which the standard adds to each power


class CoreLoudness(Layer):
    """Powers (item, 28, frame) in units of (20 µPa)² to sone/Bark (item, 20, frame).

    With the excitation E and the threshold T as powers, that is
    ``0.0635 T^0.25 ((0.75 + 0.25 E / T)^0.25 - 1)``.
    """

    low_gain: Tensor
    low_limits: Tensor
    low_steps: Tensor
    grouping: Tensor
    narrowing: Tensor

    def __init__(self, *, field: str, trainable: bool) -> None:
        super().__init__()
        _, ear, diffuse, threshold, width = columns_of("critical_bands")
        ear = ear - diffuse if check_choice("field", field, FIELDS) == "diffuse" else ear
        self.transmission = Quantity.around(10 ** (-ear / 10), 100, trainable=trainable)
        self.threshold = Quantity.around(10 ** (threshold / 10), 100, trainable=trainable)
        self.exponent = Quantity(0.25, 0.15, 0.35, trainable=trainable)
        self.register_constant("narrowing", 10 ** (-width / 10))

        limits, *corrections = columns_of("low_bands")
        gains = 10 ** (np.array(corrections) / 10)
        self.register_constant("low_gain", gains[:, :1])
        self.register_constant("low_limits", (10 ** (limits / 10) / gains)[:, :-1, None])
        self.register_constant("low_steps", np.diff(gains)[:, None])
        self.register_constant("grouping", np.repeat(np.eye(len(_LOW_GROUPS)), _LOW_GROUPS, 1))

    def forward(self, power: Tensor) -> Tensor:
        threshold, exponent = self.threshold(power)[:, None], self.exponent(power)
        excitation = self._excitation(power + _FLOOR) / threshold
        ratio = (excitation * self.narrowing.to(power.dtype)[:, None] - 1).relu()
        growth = torch.expm1(exponent * torch.log1p(ratio / 4))
        core = 0.0635 * threshold**exponent * growth * (excitation > 1)
        lowest = core[:, :1]
        lowest = lowest * (0.4 + 0.32 * safe_power(lowest, 0.2)).clamp_max(1)
        return torch.cat([lowest, core[:, 1:]], 1)

    def faint_loudness(self, power: Tensor) -> Tensor:
        """(item, frame): a loudness without a threshold, whose gradient leads out of silence."""
        over_threshold = self._excitation(power) / self.threshold(power)[:, None]
        return 0.0635 * safe_power(over_threshold.sum(1), 0.25)

    def _excitation(self, power: Tensor) -> Tensor:
        """Low bands count for more as they grow louder, in steps."""
        low, high = power[:, : sum(_LOW_GROUPS)], power[:, sum(_LOW_GROUPS) :]
        passed = (low[:, :, None] > self.low_limits).to(power.dtype)
        gain = (
            self.low_gain.to(power.dtype) + matmul(self.low_steps.to(power.dtype), passed)[:, :, 0]
        )
        groups = matmul(self.grouping.to(power.dtype), low * gain)
        return torch.cat([groups, high], 1) * self.transmission.forward(power)[:, None]
