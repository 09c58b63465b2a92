"""The paper's short-time Fourier transform, and its least-squares inverse."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import count
from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.arithmetic import nonzero, squared_modulus
from timbre_torch.core.checks import check_audio_rate, check_range
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import zero_padding
from timbre_torch.core.tiles import map_tiles

WINDOW, HOP = 2048 / 44100, 512 / 44100
_LIFT = 2.0**-60  # its square is exact in float32


def fast_size(least: int) -> int:
    """The first even number from `least` on that has no prime factor above 7."""
    return next(size for size in count(least + least % 2, 2) if 210**32 % size == 0)


def fast_root(power: Tensor) -> Tensor:
    """The square root within 1e-18, with a finite slope at zero and no mask to build."""
    return (power + _LIFT**2).sqrt() - _LIFT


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
        return self.grid.hop.numerator

    @property
    def bins(self) -> int:
        return self.size // 2 + 1

    def window(self, like: Tensor) -> Tensor:
        return torch.hamming_window(self.width, dtype=like.dtype.to_real(), device=like.device)

    def frames(self, waveform: Tensor) -> Tensor:
        half = self.width // 2
        return F.pad(waveform, (half, half - 1)).unfold(-1, self.width, self.hop)

    def transform(self, frames: Tensor, window: Tensor) -> Tensor:
        spectra: Tensor = torch.fft.rfft(frames * window, self.size)
        return spectra

    def magnitude(self, waveform: Tensor, lengths: Tensor | None) -> Tensor:
        """|X(t, f)|, zero past each item's last frame."""
        window = self.window(waveform)
        magnitude = map_tiles(
            lambda frames: fast_root(squared_modulus(self.transform(frames, window))),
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
        squares = self.window(like).square().expand(len(lengths), self.grid.count(length), -1)
        total = self._overlap_add(self.zero_padding(squares, lengths), length)
        return zero_padding(1 / nonzero(total), lengths)

    def inverse(self, spectra: Tensor, window: Tensor, gain: Tensor) -> Tensor:
        """The waveform whose transform is nearest to `spectra`, given its `inverse_gain`."""
        frames = torch.fft.irfft(spectra, self.size)[..., : self.width] * window
        return self._overlap_add(frames, gain.shape[-1]) * gain

    def _overlap_add(self, frames: Tensor, length: int) -> Tensor:
        items, frame_count = frames.shape[:2]
        pieces = frames.split(self.hop, -1)
        hops = frames.new_zeros(items, frame_count + len(pieces), self.hop)
        for delay, piece in enumerate(pieces):
            hops[:, delay : delay + frame_count, : piece.shape[-1]].add_(piece)
        return hops.flatten(1).narrow(1, self.width // 2, length)
