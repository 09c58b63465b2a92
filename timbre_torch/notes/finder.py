"""Feeding a recording of any length through the spectra and the cues."""

import math
from typing import NamedTuple

import numpy as np

from timbre_torch.core.checks import check_audio_rate, check_range
from timbre_torch.core.defaults import DYNAMIC_RANGE, MIN_DURATION
from timbre_torch.notes.cues import Cues, measure_cues
from timbre_torch.notes.curves import FRAME_RATE, Curve
from timbre_torch.notes.decisions import choose_notes
from timbre_torch.notes.spectra import band_power

# The window in seconds, and the semitones from band to band.
_FINE, _BRIEF = (0.064, 1 / 3), (0.03, 1.0)
# In frames: the stretch that shares one background, and more than any cue looks to either side.
_BLOCK, _MARGIN = 30 * FRAME_RATE, 30
_LARGEST = 1e12  # beyond it, powers overflow


class Criteria(NamedTuple):
    """What counts as a note; see `find_notes`."""

    min_duration: float = MIN_DURATION
    dynamic_range: float = DYNAMIC_RANGE

    def checked(self) -> "Criteria":
        return Criteria(
            check_range("min_duration", self.min_duration, 0.03, 60),
            check_range("dynamic_range", self.dynamic_range, 6, 80),
        )


class NoteFinder:
    """Takes one channel piece by piece, and keeps of it only a block's spectra and the cues."""

    def __init__(self, sample_rate: float, criteria: Criteria) -> None:
        self._rate, self._criteria = check_audio_rate(sample_rate), criteria
        self._banks = [band_power(self._rate, *shape) for shape in (_FINE, _BRIEF)]
        self._reach = math.ceil(_FINE[0] * self._rate / 2) + 1
        self._pad = self._sample_at(_MARGIN) + self._reach
        self._length = 0
        self._resting: float | None = None
        """The first sample's value."""
        self._origin: int | None = None
        """The sample that first leaves it. Frames count from here, so silence moves none."""
        self._samples: Curve = np.zeros(self._pad, np.float32)
        self._dropped = self._frames = self._measured = 0
        self._spectra: list[list[Curve]] = [[], []]
        self._cues: list[Cues] = []

    def push(self, samples: Curve) -> None:
        """One or more samples."""
        if not np.isfinite(peak := np.abs(samples).max()):
            raise ValueError("the waveform holds samples that are NaN or infinite")
        if peak > _LARGEST:
            raise ValueError(f"the waveform reaches {peak:.3g}; scale it to ±1")
        if self._resting is None:
            self._resting = float(samples[0])
        samples = (samples - self._resting).astype(np.float32)
        self._length += len(samples)
        if self._origin is None:
            if not samples.any():
                return
            samples = samples[(samples != 0).argmax() :]
            self._origin = self._length - len(samples)
        self._analyse(samples)

    def finish(self) -> list[tuple[int, int]]:
        """The first sample of each note, and the one after its last."""
        if (origin := self._origin) is None:
            return []
        self._analyse(self._samples[-1:].repeat(self._pad + self._reach))
        self._measure(self._frames)
        cues = Cues(*map(np.concatenate, zip(*self._cues, strict=True)))

        def sample(frame: int) -> int:
            return min(origin + self._sample_at(max(0, frame - _MARGIN)), self._length)

        notes = [(sample(one), sample(stop)) for one, stop in choose_notes(cues, *self._criteria)]
        return [(first, stop) for first, stop in notes if first < stop]

    def _sample_at(self, frame: int) -> int:
        return round(frame * self._rate / FRAME_RATE)

    def _analyse(self, samples: Curve) -> None:
        held = np.concatenate([self._samples, samples])
        spare = self._dropped + len(held) - 2 * self._reach
        frames = np.arange(self._frames, math.floor(spare * FRAME_RATE / self._rate))
        starts = np.rint(frames * self._rate / FRAME_RATE).astype(np.int64) - self._dropped
        if len(frames):
            for bank, spectra in zip(self._banks, self._spectra, strict=True):
                spectra.append(bank(held, starts + self._reach))
            held = held[starts[-1] :].copy()
            self._dropped += int(starts[-1])
            self._frames += len(frames)
        self._samples = held
        while self._frames >= self._measured + _BLOCK + _MARGIN:
            self._measure(self._measured + _BLOCK)

    def _measure(self, stop: int) -> None:
        """Add the cues up to `stop`. A short last block reaches back, to find the background."""
        first = max(0, min(self._measured, stop - _BLOCK) - _MARGIN)
        fine, brief = (np.concatenate(one)[first - self._frames :] for one in self._spectra)
        self._spectra, width = [[fine], [brief]], stop + _MARGIN - first
        cues = measure_cues(fine[:width], brief[:width], self._banks[0].frequencies)
        self._cues.append(Cues(*(one[self._measured - first : stop - first] for one in cues)))
        self._measured = stop
