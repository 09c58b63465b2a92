"""The signs of a new note, as curves over time. Offsets are in frames of 10 ms."""

import math
from typing import NamedTuple

import numpy as np

from timbre_torch.notes.background import find_background
from timbre_torch.notes.curves import TINY, Curve, decibels, highest, mean

# A frame is compared with all that came in this time, which holds a cycle of vibrato or tremolo.
MEMORY = 19
_COMPRESSION = 0.35
_PARTIAL_REACH = 4


class Cues(NamedTuple):
    """Each has one value a frame. Levels are in dB."""

    level: Curve
    """Under a short window."""
    noise: Curve
    steady: Curve
    """The levels of the two parts of `Background`."""
    above_noise: Curve
    above_steady: Curve
    """The levels of what stands out from them."""
    arrived: Curve
    """The share of the coming spectrum that has not sounded lately."""
    departed: Curve
    """The share of the past spectrum that does not soon return."""
    change: Curve
    """How fast the spectrum's shape changes. It dates a change, but vibrato raises it too."""
    strike: Curve
    """The mean jump of the bands in dB."""
    slide: Curve
    """The semitones by which the strongest partial has moved since the frame before."""


def measure_cues(fine: Curve, brief: Curve, frequencies: Curve) -> Cues:
    """From band powers (frame, band) under a long and a short window."""
    # With the peak at 1, no floor depends on the gain.
    peak = max(float(fine.max()), 1e-37)
    fine, brief, gain = fine / peak, brief / peak, 10 * math.log10(peak)
    noise, steady = find_background(fine, frequencies)
    floor = np.maximum(noise, 1e-4 * highest(fine.max(1), -15, 15)[:, None])
    loudness = np.maximum(fine, floor) ** _COMPRESSION - floor**_COMPRESSION
    return Cues(
        level=gain + decibels(brief.sum(1)),
        noise=np.full_like(fine[:, 0], gain + decibels(noise.sum())),
        steady=np.full_like(fine[:, 0], gain + decibels(steady.sum())),
        above_noise=gain + decibels((fine - noise).clip(0).sum(1)),
        above_steady=gain + decibels((fine - steady).clip(0).sum(1)),
        arrived=_arrived(loudness),
        departed=_arrived(loudness[::-1])[::-1],
        change=_change(loudness, 4) + 2 * _change(loudness, MEMORY - 1),
        strike=_strike(fine, noise, frequencies),
        slide=_slide(fine, frequencies),
    )


def _shares(spectra: Curve) -> Curve:
    shares: Curve = spectra / (spectra.sum(1, keepdims=True) + TINY)
    return shares


def _change(loudness: Curve, frames: int) -> Curve:
    coming, past = mean(loudness, 1, frames), mean(loudness, -frames, -1)
    change: Curve = np.abs(_shares(coming) - _shares(past)).sum(1)
    return change


def _arrived(loudness: Curve) -> Curve:
    coming, past = mean(loudness, 2, 9), mean(loudness, -9, -2)
    total = coming.sum(1) + TINY
    swell = (total / (past.sum(1) + TINY)).clip(1, 2)
    known = swell[:, None] * highest(loudness, -MEMORY, -2)
    share: Curve = (coming - known).clip(0).sum(1) / total
    return share


def _strike(power: Curve, noise: Curve, frequencies: Curve) -> Curve:
    """A strike fills the valleys between the partials, even of a note that still rings."""
    floor = np.maximum(noise, 1e-6 * highest(power.max(1), -10, 10)[:, None])
    coming = decibels(mean(power, 1, 3) + floor)
    heard = (highest(power, 0, 3) > floor).sum(1, np.float32).clip(60)
    # A growing vibrato moves the higher partials into the bands beside them.
    widened = np.where(frequencies > 1000, highest(power.T, -1, 1).T, power)

    def jump(memory: int) -> Curve:
        past = decibels(highest(widened, -memory, -3) + floor)
        jumps: Curve = (coming - past).clip(0, 20).sum(1) / heard
        return jumps

    # In quick repeats the last strike is still in the memory. A shorter one needs a larger jump.
    strike: Curve = np.maximum(jump(MEMORY), 0.6 * jump(8))
    return strike


def _slide(power: Curve, frequencies: Curve) -> Curve:
    """Shows a semitone between low or pure tones, whose partials stay within their bands."""
    reach = np.arange(-_PARTIAL_REACH, _PARTIAL_REACH + 1)
    bands = (power.argmax(1)[:, None] + reach).clip(0, len(frequencies) - 1)
    pitches = 12 * np.log2(frequencies[bands])
    now, before = (np.take_along_axis(one, bands, 1) for one in (power, np.roll(power, 1, 0)))
    intervals = pitches - pitches[:, [_PARTIAL_REACH]]
    slide: Curve = ((_shares(now) - _shares(before)) * intervals).sum(1)
    return slide
