"""The smooth gain over time and frequency that `steer` moves by default.

In decibels it is the sum of an equaliser, a fader and a slow drift of the equaliser. Each is a
low-pass filtered array of parameters, so the smallest step in the parameters is a broad change, and
fine detail appears only where it moves a feature much.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from timbre_torch.dsp.decisions import first_true
from timbre_torch.dsp.scales import hz_to_erb
from timbre_torch.mps.stft import fast_size
from timbre_torch.synthesis.cells import Cells, amplitude, level_ratio, limit

# How far apart the gain stays alike, broadly and in detail.
_BROAD_ERB, _DETAIL_HERTZ = 12.0, 40.0
_BROAD_SECONDS, _DETAIL_SECONDS = 0.5, 0.03
# The spacing of the parameters that do not lie on the cells.
_EQUALISER_ERB, _DRIFT_ERB, _DRIFT_SECONDS = 0.5, 2.0, 0.1
# How readily each part moves, beside the broad equaliser and fader.
_LEVEL_WEIGHT, _DETAIL_WEIGHT, _DRIFT_WEIGHT = 3.0, 0.4, 0.3
_MOST_LEVEL_DB = 60.0
# A fade's amplitude is a power of the time since the sound first reached this share of its peak.
_ONSET_LEVEL, _FADE_POWERS, _SHORTEST_FADE, _FADE_LENGTHS = 0.05, (-0.5, 0.5, 1.0), 0.02, 14


class SmoothGain:
    """Maps a vector of parameters to the sound under a gain. Zeros leave it as it is.

    All channels of the waveform (..., time) get the same gain.
    """

    def __init__(self, waveform: Tensor, sample_rate: float, max_gain_db: float) -> None:
        self.waveform, self.max_gain_db = waveform, max_gain_db
        self.cells = cells = Cells(waveform, sample_rate, overlap=8)
        self._spectra, self._erb = cells.split(waveform), hz_to_erb(cells.frequencies)
        top, end = float(self._erb[-1]), float(cells.times[-1])
        self._drift_shape = (int(top / _DRIFT_ERB) + 2, int(end / _DRIFT_SECONDS) + 2)
        self._sizes = [
            1,
            int(top / _EQUALISER_ERB) + 2,
            len(cells.frequencies),
            2 * (len(cells.times) + 1),
            math.prod(self._drift_shape),
        ]
        self.start = waveform.new_zeros(sum(self._sizes))

    def __call__(self, parameters: Tensor) -> Tensor:
        level, bands, bins, frames, drift = parameters.split(self._sizes)
        fader = self._fader(*frames.chunk(2))
        gain = self._equaliser(bands, bins) + fader[:-1, None] + self._drift(drift)
        gain, fader = limit(gain, self.max_gain_db), limit(fader, self.max_gain_db)

        # The fader acts on the samples, since the window would blur an attack.
        sound = self.waveform + self.cells.change(self._spectra, gain - fader[:-1, None])
        ramp = torch.arange(self.cells.hop).to(fader) / self.cells.hop
        by_sample = torch.lerp(fader[:-1, None], fader[1:, None], ramp).flatten()
        sound = sound * amplitude(by_sample[: sound.shape[-1]])

        # The RMS stays, unless a feature that depends on it moves the level.
        level = limit(_LEVEL_WEIGHT * level, _MOST_LEVEL_DB)
        return sound * (level_ratio(self.waveform, sound) * amplitude(level))

    def fades(self) -> Iterator[Tensor]:
        """Parameters that soften or sharpen the onset over ever longer times.

        An attack time hangs on a few threshold crossings, so its gradient does not see these.
        """
        size = self.waveform.abs().reshape(-1, self.waveform.shape[-1]).amax(0)
        onset = int(first_true(size >= _ONSET_LEVEL * size.max())) // self.cells.hop
        rate, frames = self.cells.frame_rate, len(self.cells.times) + 1
        elapsed = (torch.arange(frames).to(size) - onset).clamp_min(0.5) / rate
        # The factor that `_fader` puts on a slow curve.
        response = _DETAIL_WEIGHT * math.sqrt(2 * _DETAIL_SECONDS * rate)
        for seconds in np.geomspace(_SHORTEST_FADE, float(elapsed[-1]), _FADE_LENGTHS):
            for power in _FADE_POWERS:
                parameters = torch.zeros_like(self.start)
                _, detail = parameters.split(self._sizes)[3].chunk(2)
                detail += 20 * power / response * (elapsed / seconds).clamp_max(1).log10()
                yield parameters

    def _equaliser(self, bands: Tensor, bins: Tensor) -> Tensor:
        detail = _smooth(bins, _DETAIL_HERTZ / self.cells.bin_width)
        return self._across_bins(bands, _EQUALISER_ERB) + _DETAIL_WEIGHT * detail

    def _fader(self, broad: Tensor, detail: Tensor) -> Tensor:
        broad = _smooth(broad, _BROAD_SECONDS * self.cells.frame_rate)
        return broad + _DETAIL_WEIGHT * _smooth(detail, _DETAIL_SECONDS * self.cells.frame_rate)

    def _drift(self, knots: Tensor) -> Tensor:
        knots = _smooth(knots.view(self._drift_shape), _BROAD_SECONDS / _DRIFT_SECONDS)
        by_frame = _interpolate(knots, self.cells.times / _DRIFT_SECONDS).T
        return self._across_bins(_DRIFT_WEIGHT * by_frame, _DRIFT_ERB)

    def _across_bins(self, knots: Tensor, spacing: float) -> Tensor:
        return _interpolate(_smooth(knots, _BROAD_ERB / spacing), self._erb / spacing)


def _smooth(values: Tensor, reach: float) -> Tensor:
    """Filter the last axis. White noise stays about as large, and alike over `reach` steps."""
    count = values.shape[-1]
    size = fast_size(2 * count + math.ceil(8 * reach))
    angles = torch.arange(size // 2 + 1).to(values) * (2 * math.pi / size)
    response = (2 * reach / (1 + (reach * angles).square())).sqrt() * (angles / 2).cos().square()
    smooth: Tensor = torch.fft.irfft(torch.fft.rfft(values, size) * response, size)
    return smooth[..., :count]


def _interpolate(knots: Tensor, positions: Tensor) -> Tensor:
    below = positions.long().clamp_max(knots.shape[-1] - 2)
    return torch.lerp(knots[..., below], knots[..., below + 1], positions - below)
