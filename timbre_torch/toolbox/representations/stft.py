"""The short-term Fourier transform."""

import numpy as np
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_flag, check_range
from timbre_torch.core.frames import WHOLE_ITEM, Context
from timbre_torch.core.layer import FramedLayer
from timbre_torch.dsp.sizes import fft_size
from timbre_torch.toolbox.conventions import look_up
from timbre_torch.toolbox.representations import framing


class STFTSpectrogram(FramedLayer):
    """Magnitudes or powers under a Hamming window (section II-B2).

    A sine's powers add up to its squared amplitude, whatever the window and the rate.

    Args:
        sample_rate: Of the waveform, in hertz.
        power: Return squared magnitudes.
        window: The duration of a frame, in seconds. The FFT size is the next power of two.
        hop: The time between frames, in seconds. Both are rounded to whole samples.
        conventions: ``"matlab"`` transforms the analytic signal, drops the Nyquist bin, and scales
            so that a sine's highest magnitude is about its amplitude.

    Shape:
        Waveform (..., time) to (..., bin, frame).

    Example:
        >>> import torch
        >>> STFTSpectrogram(44100)(torch.randn(44100)).shape
        torch.Size([513, 173])
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        power: bool = False,
        window: float = framing.WINDOW,
        hop: float = framing.HOP,
        conventions: str = "paper",
    ) -> None:
        settings, sample_rate = look_up(conventions), check_audio_rate(sample_rate)
        size = round(check_range("window", window, 0.001, 2) * sample_rate)
        hop = check_range("hop", hop, 0.0002, 2)
        super().__init__(framing.Framing.spaced(sample_rate, hop, settings.needs(size - size // 2)))
        self._settings, self._fft_size = settings, fft_size(size)
        self.power = check_flag("power", power)
        self.window = framing.constant(np.hamming(size))
        bins = np.arange(self._fft_size // 2 + settings.keeps_nyquist)
        self.bins = framing.constant(bins * sample_rate / self._fft_size)

    @property
    def frequencies(self) -> Tensor:
        """Of the bins in hertz, (bin,)."""
        return self.bins.forward()

    @property
    def context(self) -> Context:
        """Infinite with ``"matlab"``, whose analytic signal comes from one FFT of the sound."""
        half = len(self.window.initial) / 2 / self.sample_rate
        return WHOLE_ITEM if self._settings.analytic_stft else Context(half, half)

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        batch, settings = as_batch(waveform, lengths), self._settings
        window, size = self.window(batch.data), self._fft_size
        scale = framing.energy_scale(window, size) if settings.calibrated else 1 / window.sum()
        lead, count = len(window) // 2, self.grid.count(batch.data.shape[-1])
        signal = batch.data
        if settings.analytic_stft:
            ends = None if batch.lengths is None else batch.lengths + lead
            signal, lead = settings.analytic_stft(F.pad(signal, (lead, 0)), ends), 0
        # Frames as long as the FFT, under a padded window, need no padding of their own.
        window = F.pad(window * scale, (0, size - len(window)))
        stft = ops.STFT(window, size, self.grid.period, lead, count)
        values = ops.spectrogram(signal, stft, power=self.power, bins=len(self.frequencies))
        return batch.unflatten(framing.time_last(values, self.grid, batch.lengths))
