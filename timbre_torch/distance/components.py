"""The profiles of the preset ``"orchestral"``, all from one auditory spectrogram.

Each has a fixed size, and depends neither on gain nor on the silence round a sound. Users' saved
weights refer to these definitions: a changed one needs a new name.
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.inhibition import LateralInhibition
from timbre_torch.auditory.spectrogram import AuditorySpectrogram
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.layer import Layer
from timbre_torch.distance.modulation import ModulationShares
from timbre_torch.dsp.arithmetic import nonzero, peak, safe_sqrt, shares, smooth_step
from timbre_torch.dsp.decisions import highest_yet

_FRAME_RATE = 400
_MARGIN = 0.05  # seconds of silence on either side, in which the filters ring out
_LEVELS = 5  # equal steps from silence to the envelope's peak
_SHORTEST_ATTACK, _SHORTEST_SUSTAIN = 0.005, 0.02  # seconds
_LEAST_DEPTH = 1e-3


class Profiles(NamedTuple):
    """Each is (..., point). Those that `DIRECTIONS` lists grow with the quality it names.

    The steps of level are smooth, so every gradient is the true one. In silence the first four are
    0, the times are their added constants, and the depths are `_LEAST_DEPTH`.
    """

    brightness: Tensor
    spectrum: Tensor
    partials: Tensor
    onset: Tensor
    attack: Tensor
    sustain: Tensor
    variation: Tensor
    fluctuation: Tensor
    roughness: Tensor
    tremolo: Tensor


MEANINGS = {
    "brightness": "how high the spectrum lies",
    "spectrum": "the shape of the spectrum",
    "partials": "the peaks of the spectrum",
    "onset": "the spectrum during the attack",
    "attack": "how long the level takes to rise",
    "sustain": "how long the level stays up",
    "variation": "how much the spectrum changes shape",
    "fluctuation": "changes of level at 2 to 23 Hz",
    "roughness": "changes of level at 32 to 128 Hz",
    "tremolo": "the depth and rate of tremolo or vibrato",
}
DIRECTIONS = {
    "brightness": "is brighter",
    "attack": "rises more slowly",
    "sustain": "lasts longer",
    "variation": "changes more",
    "fluctuation": "fluctuates more or faster",
    "roughness": "is rougher or more abrupt",
    "tremolo": "has a deeper or faster one",
}


class Profiler(Layer):
    """Maps a waveform (..., time) to its `Profiles`."""

    def __init__(self, sample_rate: float) -> None:
        super().__init__()
        self.spectrogram = AuditorySpectrogram(
            sample_rate, frame_rate=_FRAME_RATE, inhibition=False
        )
        self.spectrogram._set_reach(math.inf)  # a profile describes the whole sound
        self.inhibition = LateralInhibition()
        self.modulation = ModulationShares(_FRAME_RATE)

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> Profiles:
        batch = as_batch(waveform, lengths)
        return Profiles(*map(batch.unflatten, self._analyse(batch.data, batch.lengths)))

    @ops.itemwise
    def _analyse(self, waveform: Tensor, lengths: Tensor | None) -> Profiles:
        margin = round(_MARGIN * self.spectrogram.sample_rate)
        waveform = F.pad(waveform / peak(waveform.detach().abs()), (margin, margin))
        frames = self.spectrogram(waveform, None if lengths is None else lengths + 2 * margin)
        return self._profiles(frames)

    @ops.itemwise
    def _profiles(self, frames: Tensor) -> Profiles:
        """From a spectrogram (item, channel, frame) whose padding is zero."""
        spectrum = frames.sum(-1)
        # The frames are roots of amplitudes, so their squares add up to an amplitude envelope.
        envelope = frames.square().sum(1)
        level = envelope / peak(envelope)
        reached = highest_yet(level)
        rise = F.pad(reached, (1, 0)).diff()
        slow, fast = self.modulation(frames)
        return Profiles(
            brightness=_sum_from_top(shares(spectrum)),
            spectrum=_unit(spectrum),
            partials=_unit(self.inhibition(spectrum[..., None])[..., 0]),
            onset=_unit((frames * rise[:, None]).sum(-1)),
            attack=(_rise_times(reached) + _SHORTEST_ATTACK).log(),
            sustain=sustain_times(level, _FRAME_RATE),
            variation=_depth(_share_off_spectrum(frames, _unit(spectrum))),
            fluctuation=depth_from_top(slow),
            roughness=depth_from_top(fast),
            tremolo=depth_from_top(self.modulation.periodic(frames, level)),
        )


def sustain_times(level: Tensor, frame_rate: float) -> Tensor:
    """The log of the seconds (item, level) that an envelope spends above each step to its peak."""
    return (_above_levels(level).sum(-1) / frame_rate + _SHORTEST_SUSTAIN).log()


def depth_from_top(energy_shares: Tensor) -> Tensor:
    """The depth of modulation at or above each rate."""
    return _depth(_sum_from_top(energy_shares))


def _sum_from_top(parts: Tensor) -> Tensor:
    """Such sums differ more the further a peak moves, so their gradient reaches across any gap."""
    return parts.flip(-1).cumsum(-1).flip(-1)


def _unit(vectors: Tensor) -> Tensor:
    return vectors / nonzero(safe_sqrt(vectors.square().sum(-1, keepdim=True)))


def _depth(energy_share: Tensor) -> Tensor:
    return (energy_share + _LEAST_DEPTH**2).sqrt()


def _above_levels(level: Tensor) -> Tensor:
    """How far (item, level, frame) an envelope that peaks at 1 has passed each step, softly."""
    steps = torch.arange(_LEVELS, dtype=level.dtype, device=level.device)
    return smooth_step(_LEVELS * level[:, None] - steps[:, None])


def _rise_times(reached: Tensor) -> Tensor:
    """The seconds (item, level) from the lowest step to each of the others."""
    above = _above_levels(reached)
    return (above[:, :1] - above[:, 1:]).sum(-1) / _FRAME_RATE


def _share_off_spectrum(frames: Tensor, direction: Tensor) -> Tensor:
    """The share (item, 1) of the energy that one spectrum, rising and falling, cannot explain."""
    along = direction[..., None] * (direction[..., None] * frames).sum(1, keepdim=True)
    return ((frames - along).square().sum((1, 2)) / nonzero(frames.square().sum((1, 2))))[:, None]
