"""The frames at which notes may begin, by five signs. Offsets are in frames of 10 ms."""

from bisect import bisect
from typing import NamedTuple

import numpy as np

from timbre_torch.notes.cues import MEMORY, Cues
from timbre_torch.notes.curves import Curve, Mask, highest, lowest, mean, peaks

# The thresholds were chosen on the development half of ``scripts.note_onsets``.
_EXCHANGED, _ARRIVED, _STRIKE = 0.28, 0.4, 4.5  # of the cues of those names
_SLUR = 0.7  # semitones
# For so many frames after an onset, a cue must pass its threshold by this factor.
_ATTACK, _CLEAR = 14, 1.6
# The depths of dips, in dB.
_ABRUPT_DIP, _SMOOTH_DIP, _CLEAR_DIP, _SILENT_DIP = 6, 13, 18, 30
_ABRUPT = 0.27  # the share of its amplitude that an abrupt edge gains or loses in a frame
_SLOWEST_TREMOLO = 35  # frames
# In dB: how far a new note may lie below the sound just before, and below a repeated note's peak.
_DROP, _RECOVERY = 11, 11
# In dB: the least rise that dates an onset, and how far below its top it begins.
_CLIMB, _FOOT = 8, 25
_PRECURSOR = 17  # dB below the note


class _Sign(NamedTuple):
    frame: int
    is_clear: bool
    """Whether it is more than the unrest of an attack."""


def find_onsets(cues: Cues, sound: Curve, is_sounding: Mask, spacing: int) -> list[int]:
    """`sound` is the level of what stands out from the background."""
    # The end of a note clicks, and bares what lay beneath it.
    goes_on = mean(sound, 4, 9) > highest(sound, -8, -2) - _DROP
    goes_on &= lowest(is_sounding.astype(np.float32), 1, 6) > 0
    was_sounding = lowest(sound, -9, -3) > highest(sound, 3, 9) - 20
    exchanged = np.sqrt(highest(cues.arrived, -2, 2) * highest(cues.departed, -2, 2))
    change = np.maximum(exchanged * was_sounding / _EXCHANGED, cues.arrived / _ARRIVED) * goes_on
    # In a room the click of an end is followed by a slower fall.
    outlasts_room = mean(sound, 9, 13) > highest(sound, -8, -2) - _DROP
    strike = cues.strike / _STRIKE * goes_on * outlasts_room

    # Two notes that ring together beat, and the ripple is no rise.
    level = lowest(highest(cues.level, -1, 1), -1, 1)
    signs = [
        _Sign(_foot(level, frame) or _steepest(cues.change, frame), change[frame] > _CLEAR)
        for frame in peaks(change, 1, 3)
    ]
    signs += [
        _Sign(_foot(level, frame) or frame + 1, strike[frame] > _CLEAR)
        for frame in peaks(strike, 1, 5)
    ]
    signs += [_Sign(_foot(cues.level, frame) or frame, True) for frame in _entries(is_sounding)]
    signs += [
        _Sign(_foot(cues.level, frame) or frame, is_clear)
        for frame, is_clear in _dips(cues.level)
        if is_sounding[frame + 5 : frame + 6].any()
    ]
    onsets = _thinned(signs, cues.level, spacing)
    slurs = [one for one in _slurs(cues, sound, is_sounding) if _distance(onsets, one) > MEMORY]
    return _thinned([_Sign(one, True) for one in onsets + slurs], cues.level, spacing)


def _entries(is_sounding: Mask) -> list[int]:
    """Where sound begins after a pause."""
    share = is_sounding.astype(np.float32)
    is_entry = (lowest(share, 0, 4) > 0) & (highest(share, -4, -1) == 0)
    return [int(frame) for frame in np.flatnonzero(is_entry)]


def _dips(level: Curve) -> list[_Sign]:
    """Where a note is tongued or bowed again. A tremolo's dips are smooth and follow each other,
    a change of bow is smooth and shallow, and strings that beat do not regain their level."""
    before, after = highest(level, -13, 0), highest(level, 0, 20)
    depth, amplitude = np.minimum(before, after) - level, 10 ** (level / 20)
    steps = np.diff(amplitude, prepend=amplitude[0])
    fall = highest(-steps, -4, 0) / 10 ** (before / 20)
    rise = highest(steps, 0, 5) / 10 ** (after / 20)
    recovers = highest(level, 0, 30) > highest(level, -150, 0) - _RECOVERY
    is_pause = np.minimum(before, after) - lowest(highest(level, -1, 2), -2, 1) > _SILENT_DIP
    troughs = np.array(peaks(depth, _ABRUPT_DIP / 2, 2), int)
    dips = []
    for index, frame in enumerate(troughs):
        near = troughs[max(0, index - 4) : index + 5]
        rivals = near[(near != frame) & (depth[near] > depth[frame] / 2)]
        distances = np.abs(rivals - frame)
        if max(fall[frame], rise[frame]) > _ABRUPT:
            # Beats and fast tremolo are abrupt too, but crowd together.
            is_crowded = (distances <= 26).sum() > 1 and distances.min() <= 13
            counts = depth[frame] > _ABRUPT_DIP and not is_crowded
        else:
            counts = depth[frame] > _SMOOTH_DIP and not (distances < _SLOWEST_TREMOLO).any()
        if is_pause[frame] or (counts and recovers[frame]):
            dips.append(_Sign(int(frame), depth[frame] > _CLEAR_DIP))
    return dips


def _slurs(cues: Cues, sound: Curve, is_sounding: Mask) -> list[int]:
    """Where the pitch, averaged over a cycle of vibrato, moves to another."""
    pitch = np.cumsum(cues.slide, dtype=np.float64)
    step = np.abs(mean(pitch, 2, MEMORY + 2) - mean(pitch, -MEMORY - 2, -2))
    is_held = highest(sound, -MEMORY, MEMORY) - lowest(sound, -MEMORY, MEMORY) < 15
    is_held &= lowest(is_sounding.astype(np.float32), -MEMORY, MEMORY) > 0
    return [frame for frame in peaks(step, _SLUR, MEMORY) if is_held[frame]]


def _foot(level: Curve, frame: int) -> int | None:
    """Where the rise near `frame` begins, if there is one."""
    first = max(0, frame - 4)
    bottom = first + int(level[first : frame + 4].argmin())
    rise = level[bottom : bottom + 25]
    if rise.max() - rise[0] < _CLIMB:
        return None
    if rise[0] + 2 < rise.max() - _FOOT:
        return bottom + int((rise > rise.max() - _FOOT).argmax())
    before_climb = rise[: (rise > rise[0] + 6).argmax()]
    return bottom + int(np.flatnonzero(before_climb <= rise[0] + 2)[-1])


def _steepest(change: Curve, frame: int) -> int:
    first = max(0, frame - 5)
    return first + int(change[first : frame + 6].argmax())


def _thinned(signs: list[_Sign], level: Curve, spacing: int) -> list[int]:
    """Of onsets close together the first counts, unless it is only a breath or a key's noise."""
    kept: list[int] = []
    for frame, is_clear in sorted(signs):
        if not kept or frame - kept[-1] >= (spacing if is_clear else max(spacing, _ATTACK)):
            kept.append(frame)
        elif 3 < frame - kept[-1] < _ATTACK:
            between = level[kept[-1] : frame - 1].max()
            if between < level[frame : frame + 15].max() - _PRECURSOR:
                kept[-1] = frame
    return kept


def _distance(frames: list[int], frame: int) -> float:
    index = bisect(frames, frame)
    return min((abs(one - frame) for one in frames[max(0, index - 1) : index + 1]), default=np.inf)
