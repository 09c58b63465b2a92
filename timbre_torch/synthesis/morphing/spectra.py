"""Making one spectrogram of two whose partials coincide, and a sound of it.

Adding the two would let their partials beat. So the magnitudes are averaged, and each peak gets one
phase, which advances as those of the two do: a phase vocoder with the phase locking of Laroche and
Dolson. Given one spectrogram alone, it returns that sound.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from timbre_torch.core.precision import Array
from timbre_torch.dsp.sizes import SMALL_PRIMES, fft_size

Spectra = NDArray[np.complex64]
"""(frame, bin)."""

_OVERLAP = 6
# Near a mean of decibels, in which a partial that one sound lacks would vanish from all steps.
_EXPONENT = 0.25
_ONSET_RISE = 3  # a peak that grows so much in a hop starts anew, which keeps an attack sharp
_TINY = 1e-15


class Frames(NamedTuple):
    now: Spectra
    earlier: Spectra
    """One hop before each frame, however far apart the frames were taken."""


class Vocoder:
    """For sounds of `length` samples, under a Blackman window of about `width`."""

    def __init__(self, width: float, length: int) -> None:
        self._hop, self._length = round(width / _OVERLAP), length
        self._window = np.blackman(_OVERLAP * self._hop + 1)[:-1].astype(np.float32)
        self._size = 2 * fft_size(len(self._window) / 2, SMALL_PRIMES)
        self.times = self._hop * np.arange(1 - _OVERLAP / 2, length / self._hop + _OVERLAP / 2)
        """The centres of the frames, in samples."""
        self.frequencies = np.fft.rfftfreq(self._size)
        """In cycles a sample."""

    def analyse(self, sound: Array, centres: Array) -> Frames:
        width = len(self._window)
        padded = np.pad(sound.astype(np.float32), width)
        windows = np.lib.stride_tricks.sliding_window_view(padded, width)

        def spectra(centres: Array) -> Spectra:
            starts = (centres.round().astype(int) + width // 2).clip(0, len(windows) - 1)
            found = np.fft.rfft(windows[starts] * self._window, self._size)
            return found.astype(np.complex64, copy=False)

        return Frames(spectra(centres), spectra(centres.round() - self._hop))

    def shift(self, frames: Frames, rises: Array) -> Frames:
        """Give each bin what lay lower by its rise, in cycles a sample."""
        origins = ((self.frequencies - rises) * self._size).round().astype(int)
        exists = (origins >= 0) & (origins < len(origins))
        now, earlier = (spectra.take(origins, 1, mode="clip") * exists for spectra in frames)
        # The bins move by whole steps, but the phase's advance sets the exact frequency.
        return Frames(now, earlier * np.exp(-2j * np.pi * rises * self._hop).astype(np.complex64))

    def blend(self, a: Frames, b: Frames, share: float) -> Array:
        """The sound that has this share of `b`."""

        def mean(of: Callable[[Frames], NDArray[Any]]) -> NDArray[Any]:
            return np.asarray((1 - share) * of(a) + share * of(b))

        levels = mean(lambda one: abs(one.now) ** _EXPONENT) ** (1 / _EXPONENT)
        peaks = _nearest_peaks(levels)

        def at_peaks(values: NDArray[Any]) -> NDArray[Any]:
            return np.take_along_axis(values, peaks, 1)

        advances = at_peaks(_unit(mean(lambda one: one.now * _unit(one.earlier).conj())))
        # Each bin's phase against that of its peak.
        lobes = _unit(mean(lambda one: one.now * at_peaks(_unit(one.now)).conj()))
        fresh = at_peaks(_unit(mean(lambda one: one.now))) * lobes
        is_onset = at_peaks(levels >= _ONSET_RISE * np.pad(levels[:-1], ((1, 0), (0, 0))))
        phases, turns = np.where(is_onset, fresh, 0), np.where(is_onset, 0, advances * lobes)
        for frame in range(1, len(phases)):
            phases[frame] += phases[frame - 1, peaks[frame]] * turns[frame]
        return self._overlap_add(levels * phases)

    def _overlap_add(self, spectra: Spectra) -> Array:
        frames = np.fft.irfft(spectra, self._size)[:, : len(self._window)] * self._window
        hops = np.zeros((len(frames) + _OVERLAP - 1, self._hop))
        for index, part in enumerate(np.split(frames, _OVERLAP, 1)):
            hops[index : index + len(frames)] += part
        first = (_OVERLAP - 1) * self._hop
        sound: Array = hops.ravel()[first : first + self._length]
        return sound * (self._hop / float((self._window**2).sum()))


def _unit(values: Spectra) -> Spectra:
    """Zero becomes 1."""
    values = values + _TINY
    return values * (1 / abs(values))


def _nearest_peaks(levels: Array) -> NDArray[np.intp]:
    """For each bin, the one at which a climb from it ends."""
    bins = np.arange(levels.shape[1])
    rises = np.pad(levels[:, 1:] > levels[:, :-1], ((0, 0), (0, 1)))
    is_peak = ~rises & np.pad(rises[:, :-1], ((0, 0), (1, 0)), constant_values=True)
    below = np.maximum.accumulate(np.where(is_peak, bins, 0), 1)
    above = np.minimum.accumulate(np.where(is_peak, bins, bins[-1])[:, ::-1], 1)[:, ::-1]
    return np.where(rises, above, below)
