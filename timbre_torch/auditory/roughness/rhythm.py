"""Factors that tell steady beats from noise and from single events, measured in broad bands."""

import math
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.erblet import PAPER_STEP
from timbre_torch.auditory.hearing import hann_window
from timbre_torch.auditory.roughness.paper import carrier_weight, channel_spans
from timbre_torch.core.layer import Layer
from timbre_torch.core.precision import Array
from timbre_torch.dsp.arithmetic import matmul, shares
from timbre_torch.dsp.scales import hz_to_erb

POINTS = 3  # of the fluctuation in a frame, so 1323 a second
STEP = 21  # frames, so 48 ms
REACH = 3  # steps to either side, of every mean over time

_BAND_SPACING = 4  # ERBs
_WINDOW = 448  # points, so a third of a second
_BINS, _BIN_WIDTH = 152, 441 * POINTS / _WINDOW  # up to 450 Hz
_CHANCE = 0.011  # a little above the concentration of broadband noise
_REGULAR, _SOFTNESS = 0.035, 0.0007  # so far above chance, beats count by 0.7; the knee's width
_LOUDNESS_EXPONENT = 0.3
_LEAST_SWING = 0.05  # a band whose RMS fluctuation is less has less say
_ROUNDING, _LIFT = 0.25, 0.3  # with this lift, a sinusoid about keeps its mean modulus
_RISE_PER_SKEW, _MOST_RISE = 0.3, 0.6  # the first is exact for a slightly tilted sinusoid
_FLOOR = 1e-4


class Factors(NamedTuple):
    """Each is (item, channel or 1, step), and near 1 for a sinusoidal modulation."""

    regularity: Tensor
    """How concentrated the modulation spectrum is: the sum of its squared fractions, above what
    noise gives. The bands' spectra are weighted by loudness."""
    fill: Tensor
    """How much of the time is modulated: the squared mean modulus over the mean square. Sparse
    pulses and onsets fill little."""
    shape: Tensor
    """W of Eq. 16."""


class Rhythm(Layer):
    """Channels are added before they are judged, which keeps the beats that they share."""

    members: Tensor
    mixing: Tensor
    window: Tensor
    taper: Tensor
    whitening: Tensor

    def __init__(self, centers: Array) -> None:
        super().__init__()
        places = hz_to_erb(centers) / _BAND_SPACING
        bands = np.arange(math.floor(places[0]), math.ceil(places[-1]) + 1)
        members = (1 - np.abs(places - bands[:, None])).clip(min=0)
        weights = channel_spans(centers) * PAPER_STEP / _BAND_SPACING * carrier_weight(centers)
        self.register_constant("members", members)
        self.register_constant("mixing", members * weights)
        self.register_constant("window", hann_window(REACH))
        # With this taper, the power spectrum adds up to the mean square.
        taper = np.hanning(_WINDOW + 1)[:-1]
        self.register_constant("taper", taper * math.sqrt(2 / _WINDOW / np.sum(taper**2)))
        # About the inverse of H above its corner, so that fast beats can stand out too.
        self.register_constant("whitening", (1 + (np.arange(_BINS) * _BIN_WIDTH / 80) ** 2) ** 0.75)

    def forward(self, fluctuation: Tensor, level: Tensor) -> Factors:
        """From a fluctuation (item, channel, point) and the level (item, channel, step)."""
        members, steps = self.members.to(level.dtype), level.shape[-1]
        bands = matmul(self.mixing.to(level.dtype), fluctuation)
        # The last slope leads down to the silence after the item.
        padded = F.pad(bands, (1, 2))
        squares, slope = padded[..., 1:-1].square(), padded[..., 2:] - padded[..., :-2]
        steepness = slope.square()
        # A modulus with its corner rounded. Sampling a sharp one would make the gradient erratic.
        width = ops.add_floor(squares.add(steepness, alpha=_ROUNDING), _FLOOR**2)
        moduli = squares.add(steepness, alpha=_LIFT * _ROUNDING) * width.rsqrt()
        tracks = torch.cat([squares, moduli, steepness, steepness * slope], 1)
        means = ops.hann_average(tracks, STEP * POINTS, steps)
        sums = ops.windowed_sum(means, self.window.to(level.dtype))
        power, modulus, second, third = sums.chunk(4, 1)
        # So would the slope's sign. Its skewness estimates the time rising minus the time falling.
        skewness = third * ops.add_floor(second, 4 * _FLOOR**2) ** -1.5
        net_rise = -_MOST_RISE * torch.tanh(skewness * (_RISE_PER_SKEW / _MOST_RISE))

        fill = math.pi**2 / 8 * modulus.square() / ops.add_floor(power, _FLOOR**2) + _FLOOR
        both = matmul(members.T, torch.stack([fill, torch.exp(-net_rise / 4)]))
        return Factors(self._regularity(bands, matmul(members, level)), *both.unbind())

    def _regularity(self, bands: Tensor, level: Tensor) -> Tensor:
        taper, steps = self.taper.to(level.dtype), level.shape[-1]
        spectra = ops.windowed_power(bands, taper, STEP * POINTS, steps, _BINS)
        loudness = (
            ops.add_floor(level / level.sum(1, keepdim=True), _FLOOR**3) ** _LOUDNESS_EXPONENT
        )
        weights = loudness / (spectra.sum(-1) + _LEAST_SWING**2)
        summary = (weights[..., None] * spectra).sum(1, keepdim=True)
        summary = shares(ops.add_floor(summary * self.whitening.to(level.dtype), _FLOOR**3))
        excess = (ops.sum_of_squares(summary) - _CHANCE) / _SOFTNESS
        excess = F.softplus(excess) * (_SOFTNESS / _REGULAR)
        return excess * (1 + excess.square()).rsqrt()
