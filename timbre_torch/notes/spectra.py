"""Power in bands, on a grid in seconds and hertz that no sample rate changes."""

import math
from functools import lru_cache

import numpy as np
import torch
from numpy.typing import NDArray

from timbre_torch.notes.curves import Curve

_LOWEST, _HIGHEST = 30.0, 8000.0
_FRAMES_AT_ONCE = 32


class BandPower:
    """Samples to (frame, band).

    `STFTSpectrogram` does not serve here. Its Hamming window leaks into the valleys between
    partials, where a strike shows, and its whole hop drifts from the grid at some rates.

    Args:
        window: The seconds that a frame lasts.
        semitones: From one band to the next, except in the bass, where the window limits it.
    """

    def __init__(self, sample_rate: float, window: float, semitones: float) -> None:
        self._window = torch.from_numpy(np.hanning(round(window * sample_rate))).float()
        self._size = 256 * math.ceil(1.25 * len(self._window) / 256)
        edges = [_LOWEST - 0.8 / window, _LOWEST]
        while edges[-1] < min(_HIGHEST, 0.47 * sample_rate):
            edges.append(edges[-1] + max(0.8 / window, edges[-1] * (2 ** (semitones / 12) - 1)))
        self.frequencies = np.array(edges[1:-1], np.float32)
        bins = np.fft.rfftfreq(self._size, 1 / sample_rate)
        peaks = np.eye(len(edges))[1:-1]
        weights = np.stack([np.interp(bins[bins < edges[-1]], edges, one) for one in peaks], 1)
        scale = 2 / (self._size * float(self._window.square().sum()))
        self._weights = (scale * weights).astype(np.float32)

    def __call__(self, samples: Curve, centres: NDArray[np.int64]) -> Curve:
        """Each centre is a sample with half a window on either side."""
        width = len(self._window)
        every, parts = np.lib.stride_tricks.sliding_window_view(samples, width), []
        for first in range(0, len(centres), _FRAMES_AT_ONCE):
            frames = torch.from_numpy(every[centres[first : first + _FRAMES_AT_ONCE] - width // 2])
            frames = frames - frames[:, :1]  # so that a constant leaves no rounding behind
            offsets = (frames * self._window).sum(1, keepdim=True) / self._window.sum()
            frames.sub_(offsets).mul_(self._window)
            spectra = torch.fft.rfft(frames, self._size)[:, : len(self._weights)]
            # In NumPy, which autocast does not reach.
            parts.append((spectra.real.square() + spectra.imag.square()).numpy() @ self._weights)
        return np.concatenate(parts)


band_power = lru_cache(maxsize=8)(BandPower)
