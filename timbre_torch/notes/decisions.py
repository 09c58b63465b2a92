"""From the cues of a whole recording to its notes."""

from itertools import pairwise

import numpy as np

from timbre_torch.notes.cues import Cues
from timbre_torch.notes.curves import FRAME_RATE, Curve, Mask, highest
from timbre_torch.notes.onsets import find_onsets

# All in dB. A steady tone this far below the loudest note is hum.
_HUM = 20.0
# A note has ended when it has fallen this far.
_DECAY = 45.0
# A sound this far below its neighbour is a breath, a damper or an echo.
_MASKED = 20.0
# In frames. A longer silence ends a note, as does a shorter rest just before the next one.
_PAUSE, _REST = 15, 4
# So many frames before an onset may already belong to its note.
_LEAD_IN = 8


def choose_notes(cues: Cues, min_duration: float, dynamic_range: float) -> list[tuple[int, int]]:
    """The first frame of each note, and the one after its last. The cues begin and end silent."""
    loudest = cues.above_noise.max()
    has_hum = cues.steady < loudest - _HUM
    sound = np.where(has_hum, cues.above_steady, cues.above_noise)
    silence = np.maximum(cues.noise - 3, loudest - dynamic_range - 10)
    cues = cues._replace(level=cues.level.clip(loudest - dynamic_range - 30))
    sound = sound.clip(loudest - dynamic_range - 30)
    shortest = round(min_duration * FRAME_RATE)
    is_sounding = sound > silence
    onsets = find_onsets(cues, sound, is_sounding, shortest)

    least = np.maximum(cues.noise + 3, loudest - dynamic_range)
    least = np.maximum(least, highest(sound, -40, 40) - _MASKED)

    def notes_from(onsets: list[int]) -> list[tuple[int, int]]:
        return [
            (first, first + _length(is_sounding[first:stop], cues.level[first:stop]))
            for first, stop in pairwise([*onsets, len(sound)])
            if sound[first:stop].max() > least[first]
        ]

    # What is too faint or too short goes to the note before it, if that still sounds.
    return notes_from([first for first, stop in notes_from(onsets) if stop - first >= shortest])


def _length(is_sounding: Mask, level: Curve) -> int:
    """As far as the first pause after the peak."""
    is_heard = is_sounding & (level > level.max() - _DECAY)
    peak = int(level.argmax())
    heard = np.append(peak, peak + np.flatnonzero(is_heard[peak:]))
    longest = np.where(heard[1:] >= len(level) - _LEAD_IN, _REST, _PAUSE)
    pauses = np.flatnonzero(np.diff(heard) > longest)
    last = int(heard[pauses[0] if len(pauses) else -1])
    # The dip before the next note is still part of this one.
    return len(level) if len(level) - last <= 3 else last
