"""What is kept of each sound: descriptors, profiles for the distance, and a copy to play."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from tqdm import tqdm

from timbre_torch.cli.sound_files import Encoding, check_finite
from timbre_torch.cli.spaces.listing import Sound
from timbre_torch.corpus.audio.loading import read_span
from timbre_torch.corpus.audio.segments import Cutting
from timbre_torch.corpus.problems import AudioFileError, Problem
from timbre_torch.corpus.settings import DEFAULT_SAMPLE_RATE
from timbre_torch.distance.presets import PRESETS, AnyProfiles
from timbre_torch.features import TimbreFeatures

PRESET = PRESETS["general"]
_SAMPLE_RATE = int(DEFAULT_SAMPLE_RATE)  # so that the values are those of `extract`
_LONGEST = 600  # seconds, as for `extract`
_MOST_LOSSLESS = 100  # sounds
_FADE = 2048  # samples
# A short list, since among hundreds some descriptor would fit any axis by chance.
_USUAL = {
    "auditory.spectral_centroid": ("Spectral centroid", "spectral"),
    "auditory.spectral_spread": ("Spectral spread", "spectral"),
    "auditory.spectral_flatness": ("Spectral flatness", "spectral"),
    "toolbox.harmonic.deviation.median": ("Spectral irregularity", "spectral"),
    "toolbox.harmonic.odd_even_ratio.median": ("Odd-to-even ratio", "spectral"),
    "toolbox.harmonic.noisiness.median": ("Noisiness", "spectral"),
    "toolbox.envelope.log_attack_time": ("Attack time", "temporal"),
    "toolbox.envelope.temporal_centroid": ("Temporal centroid", "temporal"),
    "toolbox.envelope.effective_duration": ("Effective duration", "temporal"),
    "toolbox.envelope.decrease_slope": ("Decay slope", "temporal"),
    "auditory.flutter": ("Flutter", "temporal"),
    "auditory.spectral_flux": ("Spectral flux", "spectrotemporal"),
    "auditory.effective_roughness": ("Roughness", "spectrotemporal"),
    "toolbox.harmonic.f0.median": ("Pitch", "pitch"),
}


class Descriptor(NamedTuple):
    name: str
    title: str
    kind: str
    """Empty for one that is not in the usual list."""
    meaning: str


class Playback(NamedTuple):
    """How the page holds the sounds."""

    encoding: Encoding
    media_type: str
    seconds: int


_LOSSLESS = Playback(Encoding("FLAC", "PCM_16", 16), "audio/flac", 10)
_COMPACT = Playback(Encoding("MP3", "MPEG_LAYER_III", None), "audio/mpeg", 5)


class Measured(NamedTuple):
    values: Tensor
    profiles: AnyProfiles
    audio: bytes
    playback: Playback


class Meter:
    def __init__(self, features: Sequence[str] | None, cutting: Cutting) -> None:
        self._features = TimbreFeatures(_SAMPLE_RATE, features=features or [*_USUAL], robust=True)
        self._profiler = PRESET.profiler(_SAMPLE_RATE)
        self._cutting = cutting._replace(longest=_LONGEST)
        self.descriptors = [
            Descriptor(name, *_USUAL.get(name, (name, "")), meaning)
            for name, _, meaning in self._features.descriptions
        ]

    def measure_all(
        self, sounds: Sequence[Sound], fail: Callable[[AudioFileError], None]
    ) -> dict[int, Measured]:
        """By the index of each sound that could be analysed."""
        playback = _LOSSLESS if len(sounds) <= _MOST_LOSSLESS else _COMPACT
        measured = {}
        for index, sound in enumerate(tqdm(sounds, unit="sound", disable=None, leave=False)):
            try:
                measured[index] = self._measure(sound, playback)
            except AudioFileError as error:
                fail(Problem(sound.location, sound.span, error.cause, True).as_error())
        return measured

    @torch.no_grad()
    def _measure(self, sound: Sound, playback: Playback) -> Measured:
        remedy = "list its notes in a manifest"
        (waveform,), _ = read_span(sound.location, sound.span, self._cutting, _SAMPLE_RATE, remedy)
        if not waveform.any():
            raise AudioFileError(sound.location, "it is silent")
        values, profiles = self._features(waveform), self._profiler(waveform)
        check_finite(torch.cat([values, *profiles]), waveform, sound.location)
        played = waveform[: playback.seconds * _SAMPLE_RATE]
        if len(played) < len(waveform):  # or the cut would click
            played[-_FADE:] *= torch.linspace(1, 0, _FADE)
        audio = playback.encoding.encode(played[None], _SAMPLE_RATE)
        return Measured(values, profiles, audio, playback)
