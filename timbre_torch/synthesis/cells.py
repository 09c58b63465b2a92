"""A sound as cells of time and frequency, each of which can take a gain."""

import math

import torch
from torch import Tensor

from timbre_torch.core.checks import check_range
from timbre_torch.dsp.arithmetic import nonzero, peak
from timbre_torch.mps.stft import WINDOW, HammingSTFT

_NEPERS_PER_DB = math.log(10) / 20


def amplitude(gain_db: Tensor) -> Tensor:
    return torch.exp(_NEPERS_PER_DB * gain_db)


def limit(gain_db: Tensor, most: float) -> Tensor:
    return most * torch.tanh(gain_db / most)


def level_ratio(wanted: Tensor, sound: Tensor) -> Tensor:
    """The factor that gives `sound` the energy of `wanted`."""
    loudest = peak(wanted.abs().flatten())  # so that the squares of a faint sound do not vanish
    return nonzero((wanted / loudest).norm()) / nonzero((sound / loudest).norm())


class Cells:
    """The transform (channel, frame, bin) of sounds shaped like `like`, and its inverse."""

    def __init__(
        self, like: Tensor, sample_rate: float, window: float = WINDOW, overlap: int = 4
    ) -> None:
        window = check_range("window", window, 0.004, 1)
        layout = HammingSTFT.of(sample_rate, window, window / overlap)
        self._shape, length = like.shape, like.shape[-1]
        # Under a gain, the steps at the ends of a Hamming window would buzz at the frame rate.
        hann = torch.hann_window(layout.width, dtype=like.dtype, device=like.device)
        self._stft = layout.over(like, length)._replace(window=hann)
        lengths = torch.full((1,), length, device=like.device)
        self._inverse_gain = self._stft.inverse_gain(length, lengths)
        self.hop, self.bin_width = self._stft.hop, sample_rate / self._stft.size
        self.frame_rate = layout.grid.frame_rate
        self.times = torch.arange(layout.grid.count(length)).to(like) / self.frame_rate
        self.frequencies = torch.arange(layout.bins).to(like) * self.bin_width

    def split(self, waveform: Tensor) -> Tensor:
        frames = self._stft.frames(waveform.reshape(-1, self._shape[-1]))
        return self._stft.transform(frames)

    def join(self, spectra: Tensor) -> Tensor:
        return self._stft.inverse(spectra, self._inverse_gain).reshape(self._shape)

    def change(self, spectra: Tensor, gain_db: Tensor) -> Tensor:
        """What a gain (frame, bin) adds to the sound: exactly nothing at 0 dB."""
        return self.join(spectra * torch.expm1(_NEPERS_PER_DB * gain_db))
