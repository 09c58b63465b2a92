"""The constant-Q transform."""

import math
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.bank import Filters
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_count, check_range
from timbre_torch.core.frames import Context, FrameGrid
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.quantity import Quantity
from timbre_torch.cqt import wavelet

C1, HOP = 32.70, 0.032
_STRETCH = 1.5  # how far training may lengthen or shorten a window
_HANN_BANDWIDTH = 1.5  # in cycles a window


class CQT(FramedLayer):
    """Brown's constant-Q transform, with librosa's windows, scaling and centring.

    Bin k lies at ``f = min_frequency * 2 ** (k / bins_per_octave)``. Its Hann window is
    ``N = Q * sample_rate / f`` samples long, and a unit sine at f has the magnitude
    ``sqrt(N) / 2``. Phase is relative to the frame's centre. The sound is padded with zeros.

    Args:
        sample_rate: Of the waveform, in hertz.
        hop: Seconds from frame to frame. It need not be a whole number of samples.
        min_frequency: The frequency of the first bin, in hertz; by default C1.
        max_frequency: The bins end half a step or more below this, and below Nyquist. So an
            octave above `min_frequency` gives one octave of bins.
        bins_per_octave: The resolution, which also sets Q: 17.3 for 12.
        filter_scale: A factor on Q. Less than 1 trades resolution in frequency for that in time.
        trainable: Learn the centres (within half a step) and window lengths (within a factor 1.5).

    Shape:
        Waveform (..., time) to complex (..., bin, frame).

    Example:
        >>> cqt = CQT(16000)
        >>> cqt(torch.randn(2, 64000)).shape
        torch.Size([2, 95, 125])
        >>> cqt.center_frequencies[45]
        tensor(439.9570)
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        hop: float = HOP,
        min_frequency: float = C1,
        max_frequency: float | None = None,
        bins_per_octave: int = 12,
        filter_scale: float = 1.0,
        trainable: bool = False,
    ) -> None:
        rate = check_audio_rate(sample_rate)
        super().__init__(FrameGrid.at(rate, min(1 / check_range("hop", hop, 1 / rate, 1), rate)))
        self.bins_per_octave = check_count("bins_per_octave", bins_per_octave, 1, 192)
        low, high = check_range("min_frequency", min_frequency, 5, rate / 2), rate / 2
        if max_frequency is not None:
            high = min(check_range("max_frequency", max_frequency, low), high)
        bins = round(self.bins_per_octave * math.log2(high / low))
        if bins < 1:
            raise ValueError(
                f"no bin lies from min_frequency={low:g} to max_frequency={high:g}; widen the range"
            )
        step = 2 ** (1 / self.bins_per_octave)
        q = check_range("filter_scale", filter_scale, 0.1, 10) * (step**2 + 1) / (step**2 - 1)
        centers = low * step ** np.arange(bins, dtype=np.float64)
        self.centers = Quantity.around(centers, math.sqrt(step), trainable=trainable, unit="Hz")
        self.durations = Quantity.around(q / centers, _STRETCH, trainable=trainable, unit="s")

        # A short window is cheaper to sum in time, and so is one whose side lobes pass Nyquist.
        drift, stretch = math.sqrt(step), _STRETCH
        is_long = (q * rate / centers > 24 * math.sqrt(self.grid.hop)) & (
            centers * (drift + wavelet.SUPPORT * stretch / q) < rate / 2
        )
        self._long_bins = int(is_long.sum())
        # Above their first octave, the short windows need only half of the samples.
        edges = self._long_bins, min(self._long_bins + self.bins_per_octave, bins), bins
        self._short_bins = tuple((start, stop) for start, stop in pairwise(edges) if stop > start)
        # The same blocks with and without training, so that even the rounding errors agree.
        self._reach = stretch * q / low * (0.5 + wavelet.SPREAD)
        if not trainable:
            drift = stretch = 1
        margins = centers * (drift - 1 + wavelet.SUPPORT * stretch / q)
        self._supports = tuple(
            zip((centers - margins).tolist(), (centers + margins).tolist(), strict=True)
        )
        self._longest: list[float] = (stretch * q / centers).tolist()

    @property
    def center_frequencies(self) -> Tensor:
        """The current centre frequencies in hertz, (bin,)."""
        return self.centers.forward()

    @property
    def bandwidths(self) -> Tensor:
        """The current equivalent noise bandwidths in hertz, (bin,)."""
        return _HANN_BANDWIDTH / self.durations.forward()

    @property
    def context(self) -> Context:
        """A little more than half of the longest window that training can make."""
        return Context(self._reach, self._reach)

    def forward(self, waveform: Tensor, lengths: Lengths = None, *, power: bool = False) -> Tensor:
        """With `power`, return the squared modulus, whose gradient is finite in silence."""
        batch = as_batch(waveform, lengths)
        wavelets = self.centers(batch.data), self.durations(batch.data), self.sample_rate
        parts = []
        if self._long_bins > 0:
            supports, reach = self._supports[: self._long_bins], (self._reach, self._reach)
            long = Filters(wavelet.frequency_response, wavelets, supports, reach, two_sided=True)
            parts.append(ops.filter_bank(batch.data, batch.lengths, long, self.grid, power))
        for start, stop in self._short_bins:
            half = math.ceil(self._longest[start] * self.sample_rate / 2)
            short = ops.ShortFilters(
                wavelet.impulse_response, (range(start, stop), *wavelets), half
            )
            parts.append(ops.short_filter_bank(batch.data, batch.lengths, short, self.grid, power))
        return batch.unflatten(torch.cat(parts, dim=1))
