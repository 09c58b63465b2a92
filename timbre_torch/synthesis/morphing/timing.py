"""When a note begins, has risen and has died away, and how the times of two notes correspond."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from timbre_torch.core.precision import Array
from timbre_torch.dsp.sizes import THREE_AN_OCTAVE, fft_size

# Shares of the envelope's peak, on the way up and on the way down.
_ONSET, _STRONG = 0.05, 0.2
_HELD, _RELEASED, _RINGING = 0.4, 0.12, 0.03
# The other note may stop dead where a decay ends, so what is left of the decay must be too faint to
# be heard as a tail. A still lower level would take the noise of most recordings for the note.
_FADED = 0.003
_RISEN = 0.7  # of the highest level so far, a while after the note has become strong
_LONGEST_RISE = 0.25  # seconds, of that while
_LONGEST_RING = 3  # times as long as the note was held
_LEAST_STAGE = 0.005  # seconds, added to each stage so that one of no length can grow


def envelope(sound: Array, width: float) -> Array:
    """The RMS round each sample, under a Blackman window of `width` samples.

    It becomes a gain, whose least ripple would fill the gaps between the partials. So it is not
    taken by blocks, which alias.
    """
    reach = int(width / 2)
    phases = 2 * np.pi * np.arange(-reach, reach + 1) / width
    window = 0.42 + 0.5 * np.cos(phases) + 0.08 * np.cos(2 * phases)
    size = fft_size(len(sound) + len(window), THREE_AN_OCTAVE)
    power = np.fft.irfft(
        np.fft.rfft(sound**2, size) * np.fft.rfft(window / window.sum(), size), size
    )
    levels: Array = np.sqrt(power[reach : reach + len(sound)].clip(0))
    return levels


class Timing(NamedTuple):
    """In samples."""

    landmarks: Array
    """The onset, the end of the attack, and the end of the decay."""
    length: int

    @classmethod
    def of(cls, levels: Array, sample_rate: float) -> "Timing":
        def above(share: float, levels: Array = levels) -> NDArray[np.intp]:
            return np.flatnonzero(levels >= share * levels.max())

        # A later swell is no part of the attack, or the other note's attack would move there.
        risen = above(_RISEN, levels[: above(_STRONG)[0] + round(_LONGEST_RISE * sample_rate)])[0]
        held, released, rung, faded = (
            above(share)[-1] for share in (_HELD, _RELEASED, _RINGING, _FADED)
        )
        # A held note ends at its release. A quick fall before a far longer ring is a decay's beat.
        hold = held - risen
        is_released = released - held < hold / 2 and rung - released < _LONGEST_RING * hold
        end = released if is_released else faded
        return cls(np.array([above(_ONSET)[0] - 1, risen, end + 1], dtype=float), len(levels))

    def towards(self, other: "Timing", share: float, sample_rate: float) -> "Timing":
        """The attack and the whole note change by equal ratios, and silences by equal times."""
        least = _LEAST_STAGE * sample_rate
        own, others = (one.landmarks - one.landmarks[0] + least for one in (self, other))
        before, after = (1 - share) * self._silences() + share * other._silences()
        landmarks = before + own * (others / own) ** share - least
        return Timing(landmarks, max(1, round(landmarks[-1] + after)))

    def in_terms_of(self, other: "Timing", times: Array) -> Array:
        """The times at which `other` has come as far. Outside the note, nothing is stretched."""
        within = times.clip(self.landmarks[0], self.landmarks[-1])
        moved: Array = np.interp(within, self.landmarks, other.landmarks) + (times - within)
        return moved

    def _silences(self) -> Array:
        return np.array([self.landmarks[0], self.length - self.landmarks[-1]])
