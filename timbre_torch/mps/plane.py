"""The plane of scales and rates that the spectrum and the filter share."""

import math

import numpy as np
from torch import Tensor

from timbre_torch.core.checks import check_range
from timbre_torch.core.layer import Layer
from timbre_torch.dsp.sizes import fft_size
from timbre_torch.mps.stft import HammingSTFT, fast_size

SEGMENT = 4.0


class ModulationPlane(Layer):
    """A layer with a grid of scales and rates that does not depend on the sound."""

    scales: Tensor
    """(scale,): spectral modulations in cycles/kHz, from 0."""
    rates: Tensor
    """(rate,): temporal modulations in hertz, ascending. Rising sweeps have negative rates."""

    def _lay_out(self, stft: HammingSTFT, segment: float) -> None:
        grid = stft.grid
        segment = check_range("segment", segment, 8 / grid.frame_rate, 4096 / grid.frame_rate)
        self._stft = stft
        # The zeros above Nyquist keep a filter from carrying low partials round to the top.
        self._frequency_size = fast_size(stft.size * 9 // 16)
        # A quarter of the rate transform is left for the fade from one segment into the next.
        self._rate_size = fft_size(math.ceil(segment * grid.frame_rate) * 4 / 3)
        bin_khz = grid.sample_rate / stft.size / 1000
        self.register_constant("scales", np.fft.rfftfreq(self._frequency_size, bin_khz))
        rates = np.fft.fftfreq(self._rate_size, 1 / grid.frame_rate)
        self.register_constant("rates", np.fft.fftshift(rates))
