"""When a note begins, has risen and has died away, and how the times of two notes correspond."""

from typing import NamedTuple

import numpy as np

from timbre_torch.core.precision import Array

_ONSET, _RISEN, _FADED = 0.05, 0.7, 0.03  # of the envelope's peak
_POINTS_PER_WINDOW = 16
_LEAST_STAGE = 0.005  # seconds, added to each stage so that one of no length can grow


def envelope(sound: Array, width: float) -> Array:
    """The RMS round each sample, under a Hann window of `width` samples."""
    step = max(1, int(width / _POINTS_PER_WINDOW))
    blocks = np.pad(sound, (0, -len(sound) % step)).reshape(-1, step)
    reach = int(width / step / 2)
    window = np.cos(np.pi * np.arange(-reach, reach + 1) * step / width) ** 2
    power = np.convolve(np.pad((blocks**2).mean(1), reach), window / window.sum(), "valid")
    centres = step * np.arange(len(power)) + (step - 1) / 2
    return np.interp(np.arange(len(sound)), centres, np.sqrt(power))


class Timing(NamedTuple):
    """In samples."""

    landmarks: Array
    """The onset, the end of the attack, and the end of the decay."""
    length: int

    @classmethod
    def of(cls, levels: Array) -> "Timing":
        onset, risen, audible = (
            np.flatnonzero(levels >= share * levels.max()) for share in (_ONSET, _RISEN, _FADED)
        )
        return cls(np.array([onset[0] - 1, risen[0], audible[-1] + 1], dtype=float), len(levels))

    def towards(self, other: "Timing", share: float, sample_rate: float) -> "Timing":
        """The attack and the decay change by equal ratios, and the silence by equal times."""
        least = _LEAST_STAGE * sample_rate
        own, others = np.diff(self.landmarks) + least, np.diff(other.landmarks) + least
        stages = own * (others / own) ** share - least
        before, after = (1 - share) * self._silences() + share * other._silences()
        landmarks = before + np.concatenate([[0], stages.cumsum()])
        return Timing(landmarks, max(1, round(landmarks[-1] + after)))

    def in_terms_of(self, other: "Timing", times: Array) -> Array:
        """The times at which `other` has come as far. Outside the note, nothing is stretched."""
        within = times.clip(self.landmarks[0], self.landmarks[-1])
        moved: Array = np.interp(within, self.landmarks, other.landmarks) + (times - within)
        return moved

    def _silences(self) -> Array:
        return np.array([self.landmarks[0], self.length - self.landmarks[-1]])
