"""A note's pitch over time, and playing the note at another."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from timbre_torch.core.precision import Array
from timbre_torch.dsp.interpolation import LAGRANGE, cubic_taps
from timbre_torch.dsp.sizes import THREE_AN_OCTAVE, fft_size
from timbre_torch.toolbox.pitch.partials import CLEAR_PITCH, HarmonicPartials

_WIDEST_BEND = np.log(2) * 3 / 12  # a frame further from the note's pitch is the tracker's error
_FAINTEST = 1e-4  # of the strongest frame's energy
_PITCHED_SHARE = 0.5
_TRUSTED_STRENGTH = 0.8  # of the note's usual one
_JAGGED = 1.4  # a track's second differences over its spread: 0.8 for a vibrato, and 2.4 for noise
_OVERSAMPLING, _MARGIN = 4, 256
_BLOCK = 1 << 14  # samples at a time, since a note that falls by octaves grows very long


class Tuning(NamedTuple):
    pitch: float
    """In hertz."""
    times: Array
    """Of the points of its track, in samples."""
    log_pitches: Array
    stiffness: float

    def at(self, times: Array) -> Array:
        """The logarithm of the pitch."""
        return np.interp(times, self.times, self.log_pitches)


def find_tuning(sound: Array, sample_rate: float, pitch: float | None = None) -> Tuning | None:
    """None unless most of the sound has one clear pitch, or the caller knows its `pitch`."""
    reach = float(np.exp(_WIDEST_BEND))
    tracker = (
        HarmonicPartials(sample_rate)
        if pitch is None
        else HarmonicPartials(sample_rate, min_frequency=pitch / reach, max_frequency=pitch * reach)
    )
    found = tracker(torch.from_numpy(sound))
    f0, energy, strength = (one.numpy() for one in (found.f0, found.energy, found.pitch_strength))
    weights = np.sqrt(energy) * (energy >= _FAINTEST * energy.max())
    clear = np.flatnonzero((strength >= CLEAR_PITCH) & (weights > 0) & (f0 > 0))
    if len(clear):
        ordered = clear[f0[clear].argsort()]
        centre = f0[ordered[weights[ordered].cumsum().searchsorted(weights[clear].sum() / 2)]]
        clear = clear[abs(np.log(f0[clear] / centre)) <= _WIDEST_BEND]
        if weights[clear].sum() >= _PITCHED_SHARE * weights.sum():
            frames = _trusted(clear, f0, strength)
            hop = sample_rate / tracker.frame_rate
            times = hop * frames.astype(float) if len(frames) else np.zeros(1)
            track = np.log(f0[frames] if len(frames) else [centre])
            return Tuning(float(centre), times, track, max(0, float(found.stiffness)))
    return None if pitch is None else Tuning(pitch, np.zeros(1), np.log([pitch]), 0)


def _trusted(clear: NDArray[np.intp], f0: Array, strength: Array) -> NDArray[np.intp]:
    """Those of the clear frames by which the other note may be bent, where an error is heard."""
    strong = clear[strength[clear] >= _TRUSTED_STRENGTH * np.median(strength[clear])]
    # The tracker errs where a note starts or stops, so both neighbours must be strong too.
    inner: NDArray[np.intp] = strong[1:-1][strong[2:] - strong[:-2] == 2]
    is_smooth = len(inner) > 3 and np.diff(f0[inner], 2).std() < _JAGGED * f0[inner].std()
    return inner if is_smooth else inner[:0]


def play(sound: Array, speeds: Array) -> tuple[Array, Array]:
    """The sound as a tape gives it at a speed for each sample, and where each sample lands."""
    landings = np.concatenate([[0], np.cumsum(1 / speeds[:-1])])
    size = fft_size(len(sound) + _MARGIN, THREE_AN_OCTAVE)
    spectrum = np.fft.rfft(sound, size)
    spectrum[int(size / 2 / max(1, speeds.max())) :] = 0  # or it would fold back from Nyquist
    dense = _OVERSAMPLING * np.fft.irfft(spectrum, _OVERSAMPLING * size)
    places = np.interp(np.arange(int(landings[-1]) + 1), landings, np.arange(len(sound)))
    blocks = torch.from_numpy(_OVERSAMPLING * places).split(_BLOCK)
    parts = (
        (dense[taps.numpy()] * weights.numpy()).sum(0)
        for taps, weights in (cubic_taps(block, LAGRANGE) for block in blocks)
    )
    return np.concatenate([*parts]), landings
