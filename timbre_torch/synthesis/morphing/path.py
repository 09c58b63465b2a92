"""The unbroken path of sounds from one note to another."""

from typing import NamedTuple

import numpy as np
import torch

from timbre_torch.core.precision import Array
from timbre_torch.synthesis.morphing.spectra import Frames, Vocoder
from timbre_torch.synthesis.morphing.timing import Timing, envelope
from timbre_torch.synthesis.morphing.tuning import Tuning, play
from timbre_torch.toolbox.pitch.stiff_string import stretched

_SPECTRUM_PERIODS, _SHORTEST_SPECTRUM = 7, 0.018  # the second in seconds
_ENVELOPE_PERIODS, _SHORTEST_ENVELOPE = 4, 0.008
_NO_PITCH = 200.0  # hertz; it sets the windows if neither sound has a pitch
_SILENCE = 3e-4  # of an envelope's peak: where one note has ended, the other still sounds
_FAINTEST = 1e-7
_PARTIALS = 40  # those of a stiff string that move to meet the other note's


class _Note(NamedTuple):
    sound: Array
    levels: Array
    """Its envelope, which peaks at 1."""
    timing: Timing
    tuning: Tuning | None
    pitch: float
    """The other note's, if it has none."""

    def level_at(self, times: Array) -> Array:
        return np.interp(times, np.arange(-1, len(self.levels) + 1), np.pad(self.levels, 1))


class MorphPath:
    """Maps a position from 0 to 1 to a sound, whose envelope peaks near 1.

    Both notes are brought to the pitch and the timing of that position, so that their partials and
    attacks coincide. Their spectra are then blended, and the result gets the envelope between
    theirs. None of this changes a note at its own end of the path.
    """

    def __init__(
        self, sounds: list[Array], tunings: list[Tuning | None], sample_rate: float
    ) -> None:
        self._rate = sample_rate
        shared = next((tuning.pitch for tuning in tunings if tuning), _NO_PITCH)
        self._a, self._b = (
            self._note(sound, tuning, tuning.pitch if tuning else shared)
            for sound, tuning in zip(sounds, tunings, strict=True)
        )

    def __call__(self, position: float) -> Array:
        a, b = self._a, self._b
        timing = a.timing.towards(b.timing, position, self._rate)
        pitch = a.pitch * (b.pitch / a.pitch) ** position
        width = self._rate * max(_SPECTRUM_PERIODS / pitch, _SHORTEST_SPECTRUM)
        vocoder = Vocoder(width, timing.length)
        sound = vocoder.blend(
            self._meet(a, b, position, timing, vocoder),
            self._meet(b, a, 1 - position, timing, vocoder),
            position,
        )
        times = np.arange(timing.length, dtype=float)
        first, second = (
            note.level_at(timing.in_terms_of(note.timing, times)) + _SILENCE for note in (a, b)
        )
        wanted = (first * (second / first) ** position - _SILENCE).clip(0)
        gains: Array = (wanted + _FAINTEST) / (self._envelope(sound, pitch) + _FAINTEST)
        return gains * sound

    def _note(self, sound: Array, tuning: Tuning | None, pitch: float) -> _Note:
        levels = self._envelope(sound, pitch)
        timing, top = Timing.of(levels, self._rate), levels.max()
        return _Note(sound / top, levels / top, timing, tuning, pitch)

    def _envelope(self, sound: Array, pitch: float) -> Array:
        return envelope(sound, self._rate * max(_ENVELOPE_PERIODS / pitch, _SHORTEST_ENVELOPE))

    def _meet(
        self, note: _Note, other: _Note, share: float, timing: Timing, vocoder: Vocoder
    ) -> Frames:
        """The frames of a note that has gone this share of the way to the other's pitch."""
        times = timing.in_terms_of(note.timing, vocoder.times)
        if not (note.tuning and other.tuning):
            return vocoder.analyse(note.sound, times)
        samples = np.arange(len(note.sound), dtype=float)
        intervals = other.tuning.at(note.timing.in_terms_of(other.timing, samples))
        intervals -= note.tuning.at(samples)
        sound, landings = play(note.sound, np.exp(share * intervals))
        centres = np.interp(times, samples, landings) + (times - times.clip(0, samples[-1]))
        frames = vocoder.analyse(sound, centres)

        f0 = note.pitch * (other.pitch / note.pitch) ** share / self._rate
        stiffness = (1 - share) * note.tuning.stiffness + share * other.tuning.stiffness
        own, wanted = (f0 * _partials(one) for one in (note.tuning.stiffness, stiffness))
        nearest = ((wanted[1:] + wanted[:-1]) / 2).searchsorted(vocoder.frequencies)
        return vocoder.shift(frames, (wanted - own)[nearest])


def _partials(stiffness: float) -> Array:
    """Their frequencies over f0."""
    return stretched(torch.arange(_PARTIALS + 1).double(), torch.tensor(stiffness)).numpy()
