"""The profiles of the preset ``"general"``, all from one cochleagram with narrow filters.

Levels are logarithmic down to a floor, and so is time, which starts at the sound's onset. Users'
saved weights refer to these definitions: a changed one needs a new name.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.cochleagram import Cochleagram
from timbre_torch.auditory.hearing import threshold_db
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate
from timbre_torch.core.layer import Layer
from timbre_torch.core.precision import Array
from timbre_torch.distance.components import depth_from_top, sustain_times
from timbre_torch.distance.modulation import ModulationShares
from timbre_torch.dsp.arithmetic import matmul, peak, safe_sqrt, shares, smooth_step
from timbre_torch.dsp.decisions import highest_yet, indices
from timbre_torch.dsp.scales import erb_to_hz, hz_to_erb

_FRAME_RATE, _WINDOW = 200, 0.03
# The channels lie at the same frequencies at every sample rate, from 50 Hz to 15 kHz.
_PER_ERB = 3
_CENTERS = erb_to_hz(hz_to_erb(50.0) + np.arange(113) / _PER_ERB)
# Moments are evenly spaced in asinh(time / _KNEE): 17 ms apart at first, and the last at 53 s.
_MOMENTS, _KNEE, _MOMENT_STEP = 24, 0.05, 1 / 3
_ONSET_MOMENTS = 5  # up to 88 ms
_MASKED = 1e-3  # what lies so far below the channels round it is hidden, as is a codec's noise
_EARLY = 0.5  # seconds; even in an endless sound, these make up half of a mean over time
# Ranges of level in dB, over which a frame starts to count, and a sound to begin and to rise.
_AUDIBLE, _BEGUN, _FOOT, _SHOULDER = (-55, -35), (-30, -15), (-30, -20), (-17, -7)
_SHORTEST_ATTACK = 0.01  # seconds
_LEAST_FLUCTUATION = 0.03
_ROOT_FLOOR = 1e-6


class GeneralProfiles(NamedTuple):
    """Each is (..., point). Those that `DIRECTIONS` lists grow with the quality it names.

    A moment is one of the overlapping windows in time that start at the onset. Sound after the last
    one counts only in the profiles that use no moments. In silence the levels are 0, and the
    logarithms are about those of their added constants.
    """

    onset: Tensor
    """The levels in bands one ERB apart, at the first moments."""
    spectrum: Tensor
    """The same at the later moments."""
    partials: Tensor
    """The levels in all channels at all moments."""
    tonality: Tensor
    """Peakedness by region, averaged with most weight on loud and early frames. Noise lowers it."""
    envelope: Tensor
    """The total level at each moment."""
    attack: Tensor
    sustain: Tensor
    fluctuation: Tensor
    """The log of the depth at or above each half octave of rates. Vibrato counts too."""


MEANINGS = {
    "onset": "the spectrum in the first 0.1 s",
    "spectrum": "the spectrum from then on",
    "partials": "the single partials, and what lies between them",
    "tonality": "how far the partials stand out",
    "envelope": "the course of the level",
    "attack": "how long the level takes to rise",
    "sustain": "how long the level stays up",
    "fluctuation": "changes of level or pitch at 2 to 23 Hz",
}
DIRECTIONS = {
    "onset": "starts fuller",
    "spectrum": "is fuller or longer",
    "tonality": "has clearer ones",
    "envelope": "stays nearer its peak",
    "attack": "rises more slowly",
    "sustain": "lasts longer",
    "fluctuation": "changes more or faster",
}


class Floors(NamedTuple):
    """How many decibels below the loudest frame each kind of profile reaches."""

    bands: float = 70
    partials: float = 80
    tonality: float = 70
    envelope: float = 20


class GeneralProfiler(Layer):
    """Maps a waveform (..., time) to its `GeneralProfiles`."""

    floors = Floors()
    ear: Tensor
    masking: Tensor
    bands: Tensor
    regions: Tensor
    moment_frames: Tensor

    def __init__(self, sample_rate: float) -> None:
        super().__init__()
        centers = _CENTERS[: np.searchsorted(_CENTERS, check_audio_rate(sample_rate) / 2)]
        self.cochleagram = Cochleagram(
            sample_rate,
            n_channels=len(centers),
            min_frequency=centers[0],
            max_frequency=centers[-1],
            filter_scale=_PER_ERB,
            frame_rate=_FRAME_RATE,
            window=_WINDOW,
            compression="power",
            exponent=1,
            floor=1e-20,
        )
        self.modulation = ModulationShares(_FRAME_RATE)
        # At a listening level, the ear's sensitivity varies about half as much as at threshold.
        self.register_constant("ear", 10 ** (-threshold_db(centers)[:, None] / 20))
        # Channels above Nyquist count as silent, so a sound has one profile at all sample rates.
        count = len(centers)
        self.register_constant("masking", _MASKED * _local_means(step=1, width=2)[:count, :count])
        self.register_constant("bands", _local_sums(step=3, width=1.5)[:, :count])
        self.register_constant("regions", _local_means(step=8, width=5)[:, :count])
        frames = torch.arange(-_FRAME_RATE, 80 * _FRAME_RATE, dtype=torch.float64, device="cpu")
        self.register_constant("moment_frames", _moments(frames / _FRAME_RATE).sum(0).tolist())

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> GeneralProfiles:
        batch = as_batch(waveform, lengths)
        return GeneralProfiles(*map(batch.unflatten, self._analyse(batch.data, batch.lengths)))

    @ops.itemwise
    def _analyse(self, waveform: Tensor, lengths: Tensor | None) -> GeneralProfiles:
        margin = math.ceil(self.cochleagram.context.before * self.cochleagram.sample_rate)
        waveform = F.pad(waveform / peak(waveform.detach().abs()), (margin, margin))
        power = self.cochleagram(waveform, None if lengths is None else lengths + 2 * margin)
        power = power * self.ear.to(power.dtype)
        return self._profiles(power + matmul(self.masking.to(power.dtype), power))

    @ops.itemwise
    def _profiles(self, power: Tensor) -> GeneralProfiles:
        """From the power (item, channel, frame), whose padding is zero."""
        total = power.sum(1)
        loudest = peak(total)
        amplitude, level = safe_sqrt(total / loudest), 10 * (total / loudest + 1e-10).log10()
        audible, reached = _passed(level, *_AUDIBLE), highest_yet(level)
        power = power * (audible / loudest)[:, None]

        onset = (1 - _passed(reached, *_BEGUN)).sum(-1, keepdim=True)
        times = (indices(level) - onset) / _FRAME_RATE
        course = matmul(power, _moments(times)) / self.moment_frames.to(power.dtype)
        bands = _above_floor(matmul(self.bands.to(power.dtype), course), self.floors.bands)
        emphasis = shares(amplitude * audible / (1 + times.clamp_min(0) / _EARLY).square())
        rising = _passed(reached, *_FOOT) - _passed(reached, *_SHOULDER)
        slow, _ = self.modulation((power + _ROOT_FLOOR) ** 0.25 - _ROOT_FLOOR**0.25)
        return GeneralProfiles(
            onset=bands[..., :_ONSET_MOMENTS].flatten(1),
            spectrum=bands[..., _ONSET_MOMENTS:].flatten(1),
            partials=_above_floor(course, self.floors.partials).flatten(1),
            tonality=(self._peakedness(power) * emphasis[:, None]).sum(-1),
            envelope=_above_floor(course.sum(1), self.floors.envelope),
            attack=(rising.sum(-1, keepdim=True) / _FRAME_RATE + _SHORTEST_ATTACK).log(),
            sustain=sustain_times(amplitude, _FRAME_RATE),
            fluctuation=(depth_from_top(slow) + _LEAST_FLUCTUATION).log(),
        )

    def _peakedness(self, power: Tensor) -> Tensor:
        """(item, region, frame): the level of the mean power, less the mean level."""
        regions, floor = self.regions.to(power.dtype), self.floors.tonality
        arithmetic = _above_floor(matmul(regions, power), floor)
        return arithmetic - matmul(regions, _above_floor(power, floor))


def _local_sums(step: int, width: float) -> Array:
    """Gaussian weights (group, channel), in channels. The cut avoids slow subnormal numbers."""
    channels = np.arange(len(_CENTERS))
    distance = (channels - channels[::step, None]) / width
    return np.where(np.abs(distance) < 7, np.exp(-(distance**2) / 2), 0)


def _local_means(step: int, width: float) -> Array:
    weights = _local_sums(step, width)
    means: Array = weights / weights.sum(1, keepdims=True)
    return means


def _moments(times: Tensor) -> Tensor:
    """How much each of the times (..., frame) belongs to each moment, as (..., frame, moment)."""
    position = torch.asinh(times / _KNEE) / _MOMENT_STEP
    moments = torch.arange(_MOMENTS, dtype=times.dtype, device=times.device)
    return smooth_step(1 - (position[..., None] - moments).abs())


def _passed(level: Tensor, low: float, high: float) -> Tensor:
    return smooth_step((level - low) / (high - low))


def _above_floor(power: Tensor, floor_db: float) -> Tensor:
    """The level on a scale of decibels from 0 at the floor, or in silence, to 1 at a power of 1."""
    ratio = math.pow(10, floor_db / 10)
    return (power * ratio).log1p() / math.log(ratio)
