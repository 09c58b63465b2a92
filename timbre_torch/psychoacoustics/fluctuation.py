"""Fluctuation strength. docs/fluctuation.md has the equations and their reasons."""

import math
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.erblet import ERBletFilterbank
from timbre_torch.auditory.hearing import hann_window, summed_power_gain, threshold_db
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.frames import Context
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import lengths_of, padding_weights, time_mean
from timbre_torch.core.precision import Array
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import matmul, nonzero
from timbre_torch.dsp.tones import ramps
from timbre_torch.psychoacoustics.level import pascals_at_full_scale


class Constants(NamedTuple):
    """The fitted part of the model."""

    upper_slope: float
    """How many dB a Bark the excitation falls above a tone."""
    rise: float
    """Below its peak, the modulation filter rises with this power of frequency."""
    level_corner: float
    """The modulation frequency in hertz above which changes of level are smoothed out."""
    pitch_corner: float
    """The same for an excitation that moves from band to band. With one corner for both, FM at
    8 Hz comes out twice too high."""
    fall: float
    """Above the corners, its slope is lower by so much."""
    least_depth: float
    """Shallower modulation than this fades out: a swing of 1 dB is not heard as fluctuation."""
    depth_exponent: float
    level_exponent: float
    """Of the excitation's intensity."""
    summation: float
    """A large sum over bands grows with this power."""
    scale: float
    """Makes the reference tone read 1."""


# The output of scripts/fit_fluctuation.py. Saved weights are changes from these values.
FITTED = Constants(
    upper_slope=23.8,
    rise=0.89,
    level_corner=6.503,
    pitch_corner=4.472,
    fall=3.224,
    least_depth=0.08901,
    depth_exponent=1.261,
    level_exponent=0.1029,
    summation=0.4454,
    scale=0.2623,
)
_UNITS = {"upper_slope": "dB/Bark", "level_corner": "Hz", "pitch_corner": "Hz"}

_POWER_RATE, _HOP = 3200, 32  # so 100 frames a second
_FILTERS_PER_ERB, _TOP_FREQUENCY = 1.5, 16000
_LOWER_SLOPE = 27  # dB a Bark
_COMPRESSION = 0.25  # of intensity, as in loudness, so that deep troughs count
_REACH = 100  # frames to either side, of the modulation filter and of each mean
_FADE = 11  # frames; the start and the end of a recording are no fluctuation
_KNEE = 4.0  # about the sum over bands of a fully modulated tone
_DEPTH_FLOOR = 1e-4


class FluctuationOutput(NamedTuple):
    """Fluctuation strength in vacil, by band, by frame and overall.

    Attributes:
        specific: (..., band, frame), in vacil. The fluctuation strength in each critical band.
        instantaneous: (..., frame), in vacil. The sum over the bands.
        overall: (...), in vacil. The mean of that sum over time.
    """

    specific: Tensor
    instantaneous: Tensor
    overall: Tensor


class FluctuationStrength(FramedLayer):
    """How strongly a sound is heard to wax and wane, or to waver in pitch, at up to 20 Hz.

    The unit is the vacil: a 1 kHz tone at 60 dB SPL that is fully modulated at 4 Hz. The model is
    our own fit to listeners. It measures the depth of slow modulation in each critical band,
    weights it by the band's level and its correlation with its neighbours, and adds up the bands.
    Each frame describes the two seconds around it.

    Args:
        sample_rate: Of the waveform, in hertz.
        full_scale_db: The level in dB SPL of a waveform whose RMS is 1. Without it, samples are
            pascals.
        trainable: Learn the slope, the modulation filter, the exponents and the scale.

    Shape:
        Waveform (..., time) to a `FluctuationOutput` at 100 frames a second. There are 24 bands,
        or as many as lie below Nyquist.

    Example:
        >>> time = torch.arange(4 * 16000) / 16000
        >>> tone = torch.sin(2 * math.pi * 1000 * time) * (1 - torch.cos(2 * math.pi * 4 * time))
        >>> round(FluctuationStrength(16000)(0.023 * tone).overall.item(), 1)
        1.0
    """

    _whole_item_outputs = ("overall",)
    center_frequencies: Tensor
    """(band,): the middle of each critical band, in hertz."""
    above: Tensor
    below: Tensor
    thresholds: Tensor
    window: Tensor
    modulation_frequencies: Tensor
    cosines: Tensor

    def __init__(
        self, sample_rate: float, *, full_scale_db: float | None = None, trainable: bool = False
    ) -> None:
        filterbank = ERBletFilterbank(
            sample_rate,
            frame_rate=_POWER_RATE,
            filters_per_erb=_FILTERS_PER_ERB,
            max_frequency=_TOP_FREQUENCY,
        )
        super().__init__(filterbank.grid.every(_HOP))
        self.filterbank = filterbank
        # From a channel's squared modulus to its part of the intensity, where 60 dB SPL is 1.
        unit = (pascals_at_full_scale(full_scale_db) / 0.02) ** 2
        self._intensity = unit / (2 * summed_power_gain(_FILTERS_PER_ERB))
        self.full_scale_db = full_scale_db

        bands = np.arange(0.5, min(24, float(_hz_to_bark(np.array(self.sample_rate / 2)))))
        grid = np.geomspace(10, 20000, 1000)
        centers = np.interp(bands, _hz_to_bark(grid), grid)
        distance = bands[:, None] - _hz_to_bark(filterbank.centers.initial_value)
        self.register_constant("center_frequencies", centers)
        self.register_constant("thresholds", 10 ** (threshold_db(centers)[:, None] / 10 - 6))
        for name, outside in (("above", distance - 0.5), ("below", -distance - 0.5)):
            self.register_constant(name, np.logaddexp(0, 8 * outside) / 8)

        window, frequencies = hann_window(_REACH), np.arange(0.125, 50, 0.25)
        lags = np.arange(-_REACH, _REACH + 1)[:, None] / self.frame_rate
        cosines = np.cos(2 * math.pi * lags * frequencies) / len(frequencies)
        self.register_constant("window", window)
        self.register_constant("modulation_frequencies", frequencies)
        self.register_constant("cosines", cosines * (window / window.max())[:, None])

        self.constants = torch.nn.ModuleDict(
            {
                name: Quantity.around(value, 2, trainable=trainable, unit=_UNITS.get(name, "1"))
                for name, value in FITTED._asdict().items()
            }
        )

    @property
    def context(self) -> Context:
        """The filter bank's, a second for the modulation filter, and one for the mean."""
        reach = ops.EDGE_REACH + (2 * _REACH + _FADE + 1) / self.frame_rate
        return Context(reach, reach)

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> FluctuationOutput:
        batch = as_batch(waveform, lengths)
        return FluctuationOutput(*map(batch.unflatten, self._analyse(batch.data, batch.lengths)))

    @ops.itemwise
    def _analyse(self, waveform: Tensor, lengths: Tensor | None) -> FluctuationOutput:
        intensity = self._channel_intensities(waveform, lengths)
        constants = {name: quantity(waveform) for name, quantity in self.constants.items()}
        return self._strength(intensity, self.grid.count(lengths), constants)

    def _channel_intensities(self, waveform: Tensor, lengths: Tensor | None) -> Tensor:
        power = self.filterbank(waveform, lengths, power=True)
        return ops.hann_average(power, _HOP) * self._intensity

    def _strength(
        self, intensity: Tensor, frames: Tensor | None, constants: dict[str, Tensor]
    ) -> FluctuationOutput:
        window, thresholds = self.window.to(intensity.dtype), self.thresholds.to(intensity.dtype)
        excitation = matmul(self._spreading(constants["upper_slope"]), intensity)
        # In units of its value in silence, and less that value.
        loudness = (1 + excitation / thresholds) ** _COMPRESSION - 1

        places = torch.arange(intensity.shape[-1], dtype=window.dtype, device=window.device)
        inside = ramps(places + 1, lengths_of(intensity, frames)[:, None, None] + 1, _FADE)
        tracks = torch.cat([inside, inside * loudness], 1)
        sums = ops.windowed_sum(tracks, window)
        mean = sums[:, 1:] / nonzero(sums[:, :1])

        def swing(corner: Tensor) -> Tensor:
            filtered = ops.windowed_sum(tracks, self._modulation_filter(corner, constants))
            return (filtered[:, 1:] - mean * filtered[:, :1]) * weights

        # Squared depths are averaged with the mean as their weight, so that quiet times count less.
        weights = (inside / (1 + mean)).clamp_min(1e-20).sqrt() / _COMPRESSION
        total_weight = nonzero(ops.windowed_sum(inside * (1 + mean), window))
        of_level, of_pitch = swing(constants["level_corner"]), swing(constants["pitch_corner"])
        level_power, pitch_power = (
            ops.windowed_sum(track.square(), window) + _DEPTH_FLOOR**2 * total_weight
            for track in (of_level, of_pitch)
        )
        deviation = level_power.sqrt()
        common = ops.windowed_sum(of_level.sum(1, keepdim=True).square(), window)
        in_step = common / deviation.sum(1, keepdim=True).square()
        squared_depth = (pitch_power + in_step * (level_power - pitch_power)) / total_weight

        products = ops.windowed_sum(of_level[:, 1:] * of_level[:, :-1], window)
        pairs = (products / deviation[:, 1:] / deviation[:, :-1]).square()
        coherence = (torch.cat([pairs[:, :1], pairs], 1) + torch.cat([pairs, pairs[:, -1:]], 1)) / 2

        audible = squared_depth / (squared_depth + constants["least_depth"].square())
        parts = squared_depth ** (constants["depth_exponent"] / 2) * audible * coherence
        excess = (parts.sum(1, keepdim=True) / _KNEE).square()
        parts = parts * (1 + excess) ** ((constants["summation"] - 1) / 2)
        level = ((1 + mean).log() / _COMPRESSION + thresholds.log()) * constants["level_exponent"]
        specific = constants["scale"] * parts * level.exp() * padding_weights(intensity, frames)
        instantaneous = specific.sum(1)
        return FluctuationOutput(specific, instantaneous, time_mean(instantaneous, frames))

    def _spreading(self, upper_slope: Tensor) -> Tensor:
        """(band, channel): flat over a Bark, with straight skirts in dB."""
        above, below = self.above.to(upper_slope.dtype), self.below.to(upper_slope.dtype)
        loss = (upper_slope * above + _LOWER_SLOPE * below).clamp_max(150)
        return torch.exp(loss * (-math.log(10) / 10))

    def _modulation_filter(self, corner: Tensor, constants: dict[str, Tensor]) -> Tensor:
        """The impulse response of two slopes that meet at `corner`. At 4 Hz they rise through 1."""
        frequencies = self.modulation_frequencies.to(corner.dtype)
        falling = F.softplus(2 * constants["fall"] * (frequencies / corner).log()) / 2
        gains = (constants["rise"] * (frequencies / 4).log() - falling).exp()
        return (self.cosines.to(corner.dtype) * gains).sum(-1)


def _hz_to_bark(frequencies: Array) -> Array:
    """Zwicker and Terhardt's formula."""
    barks: Array = 13 * np.arctan(0.00076 * frequencies) + 3.5 * np.arctan(
        (frequencies / 7500) ** 2
    )
    return barks
