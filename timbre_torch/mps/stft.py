"""The paper's short-time Fourier transform, and its least-squares inverse."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import count
from typing import Self

import torch
from torch import Tensor

from timbre_torch.core.checks import check_audio_rate, check_range
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import zero_padding
from timbre_torch.dsp.arithmetic import modulus, nonzero, real_type
from timbre_torch.ops.basic import fourier
from timbre_torch.ops.basic.cutting import cut, overlap_add
from timbre_torch.ops.running.tiles import map_tiles

WINDOW, HOP = 2048 / 44100, 512 / 44100


def fast_size(least: int) -> int:
    """The first even number from `least` on that has no prime factor above 7."""
    return next(size for size in count(least + least % 2, 2) if 210**32 % size == 0)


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

    def window(self, like: Tensor) -> Tensor:
        # ONNX's own Hamming window has other coefficients.
        hann = torch.hann_window(self.width, dtype=real_type(like.dtype), device=like.device)
        return 0.08 + 0.92 * hann

    def frames(self, waveform: Tensor) -> Tensor:
        count = self.grid.count(waveform.shape[-1])
        return cut(waveform, self.width, self.hop, self.width // 2, count)

    def transform(self, frames: Tensor, window: Tensor) -> Tensor:
        return fourier.rfft(frames * window, self.size)

    def magnitude(self, waveform: Tensor, lengths: Tensor | None) -> Tensor:
        """|X(t, f)|, zero past each item's last frame."""
        window = self.window(waveform)
        magnitude = map_tiles(
            lambda frames: modulus(self.transform(frames, window)),
            self.frames(waveform),
        )
        return self.zero_padding(magnitude, lengths)

    def zero_padding(self, spectra: Tensor, lengths: Tensor | None) -> Tensor:
        if lengths is None:
            return spectra
        valid = zero_padding(spectra.new_ones(spectra.shape[:2]), self.grid.count(lengths))
        return spectra * valid[..., None]

    def inverse_gain(self, like: Tensor, length: int, lengths: Tensor) -> Tensor:
        """One over the sum of squared windows (item, time); zero past each item's end."""
        squares = self.window(like).square().expand(lengths.shape[0], self.grid.count(length), -1)
        total = overlap_add(self.zero_padding(squares, lengths), self.hop, self.width // 2, length)
        return zero_padding(1 / nonzero(total), lengths)

    def inverse(self, spectra: Tensor, window: Tensor, gain: Tensor) -> Tensor:
        """The waveform whose transform is nearest to `spectra`, given its `inverse_gain`."""
        frames = fourier.irfft(spectra, self.size)[..., : self.width] * (window / self.size)
        return overlap_add(frames, self.hop, self.width // 2, gain.shape[-1]) * gain
