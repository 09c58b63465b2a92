"""How the energy of a spectrogram's channels is spread over rates of modulation."""

import math

import numpy as np
import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.layer import Layer
from timbre_torch.dsp.arithmetic import matmul, nonzero, shares, smooth_step

_RATES = 2 ** np.arange(1, 7.5, 0.5)  # half octaves from 2 to 128 Hz
_SLOW_RATES = 8  # up to 23 Hz
_RATE_WIDTH = 0.35  # octaves
# Squared Hann windows that overlap three times add up to a constant. The hop is one second.
_OVERLAPS = 3
_LEAST_CYCLES = 1.5


class ModulationShares(Layer):
    """Maps frames (item, channel, frame), whose padding is zero, to shares (item, rate)."""

    frequencies: Tensor
    bands: Tensor

    def __init__(self, frame_rate: int) -> None:
        super().__init__()
        self._frame_rate = frame_rate
        frequencies = np.fft.rfftfreq(_OVERLAPS * frame_rate, 1 / frame_rate)
        distance = np.log2(frequencies.clip(min=1e-3)[:, None] / _RATES) / _RATE_WIDTH
        self.register_constant("frequencies", frequencies)
        # The cut keeps the tails clear of slow subnormal numbers.
        self.register_constant("bands", np.where(np.abs(distance) < 6, np.exp(-(distance**2)), 0))

    def forward(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """At the slow rates and at the fast ones. A sudden start or end counts in both."""
        by_rate = matmul(self._spectrum(frames), self.bands.to(frames.dtype))
        return by_rate[:, :_SLOW_RATES], by_rate[:, _SLOW_RATES:]

    def periodic(self, frames: Tensor, envelope: Tensor) -> Tensor:
        """At the slow rates, of what repeats inside the sound.

        A Hann window laid over the sound itself hides its start and end. They would interfere
        with a tremolo, and put a local minimum at every hertz of its rate.
        """
        elapsed = (envelope.cumsum(-1) - envelope / 2) / nonzero(envelope.sum(-1, keepdim=True))
        window = (math.pi * elapsed).sin().square()
        duration = 2 * window.sum(-1, keepdim=True) / self._frame_rate
        repeats = smooth_step(duration * self.frequencies.to(frames.dtype) - _LEAST_CYCLES)
        spectrum = repeats * self._spectrum(frames * window[:, None])
        return matmul(spectrum, self.bands[:, :_SLOW_RATES].to(frames.dtype))

    def _spectrum(self, frames: Tensor) -> Tensor:
        """Each frequency's share (item, frequency) of all channels' energy, by Welch's method."""
        hop, size = self._frame_rate, _OVERLAPS * self._frame_rate
        window = torch.hann_window(size, dtype=frames.dtype, device=frames.device)
        stft = ops.STFT(window, size, hop, size - hop, (frames.shape[-1] - 1) // hop + _OVERLAPS)
        power = ops.spectrogram(frames.flatten(0, 1), stft, power=True)
        return shares(torch.unflatten(power, 0, frames.shape[:2]).sum((1, 2)))
