"""The paper's settings of the short-time Fourier transform."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.checks import check_audio_rate, check_range
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import zero_padded_frames
from timbre_torch.dsp.sizes import SMALL_PRIMES, fft_size

WINDOW, HOP = 2048 / 44100, 512 / 44100


def fast_size(least: int) -> int:
    """The first even number from `least` on that has no prime factor above 7."""
    return 2 * fft_size(least / 2, SMALL_PRIMES)


@dataclass(frozen=True)
class HammingSTFT:
    """Centred frames, with silence outside the sound. Spectra have shape (item, frame, bin)."""

    grid: FrameGrid
    width: int
    size: int

    @classmethod
    def of(cls, sample_rate: float, window: float, hop: float) -> Self:
        rate = check_audio_rate(sample_rate)
        window = check_range("window", window, 0.004, 1)
        hop = check_range("hop", hop, 0.0005, window / 2)
        half = round(window * rate / 2)
        return cls(FrameGrid(rate, Fraction(round(hop * rate))), 2 * half, fast_size(2 * half))

    @property
    def hop(self) -> int:
        return self.grid.period

    @property
    def bins(self) -> int:
        return self.size // 2 + 1

    def over(self, like: Tensor, length: int) -> ops.STFT:
        """The transform for waveforms of so many samples, in the precision of `like`."""
        # ONNX's own Hamming window has other coefficients.
        hann = torch.hann_window(self.width, dtype=like.dtype, device=like.device)
        count = self.grid.count(length)
        return ops.STFT(0.08 + 0.92 * hann, self.size, self.hop, self.width // 2, count)

    def magnitude(self, waveform: Tensor, lengths: Tensor | None) -> Tensor:
        """|X(t, f)|, zero past each item's last frame."""
        magnitude = ops.spectrogram(waveform, self.over(waveform, waveform.shape[-1]))
        return zero_padded_frames(magnitude, self.grid.count(lengths))
