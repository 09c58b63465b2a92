"""The modulation power spectrum."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.analyser import Analyser, Feature, FeatureGroup
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.dsp.arithmetic import lift, matmul, nonzero, peak, safe_sqrt, squared_modulus
from timbre_torch.mps.bubble import GRID, Bubble, LearnableBubble, bubble_gains, bubble_grid
from timbre_torch.mps.plane import SEGMENT, ModulationPlane
from timbre_torch.mps.stft import HOP, WINDOW, HammingSTFT
from timbre_torch.ops.basic import fourier
from timbre_torch.ops.basic.cutting import cut, pieces_for
from timbre_torch.ops.running.modes import is_symbolic
from timbre_torch.ops.running.tiles import map_items, split

_FLOOR = 1e-10
FEATURES = tuple(
    Feature(
        f"scale_{index // 12 + 1}_rate_{index % 12 + 1}",
        "dB",
        f"Share of the spectrogram's energy in the bubble at {scale:g} cycles/kHz and {rate:g} Hz",
    )
    for index, (scale, rate) in enumerate(GRID)
)


class ModulationPowerSpectrum(ModulationPlane, Analyser):
    """The modulus of the two-dimensional Fourier transform of a magnitude spectrogram (Eq. 1).

    The grid, `scales` in cycles/kHz by `rates` in hertz, is the same for sounds of any length.
    The spectrum grows in proportion to the gain. The 96 features of `summary` do not depend on it.

    Args:
        sample_rate: Of the waveform, in hertz.
        window: The Hamming window in seconds. Scales reach 500 times this.
        hop: In seconds, rounded to whole samples. Rates reach half its reciprocal.
        segment: Sounds up to so many seconds are transformed whole. Much longer ones are cut into
            cross-faded segments, whose powers add. A longer segment gives finer rates.
        trainable: Learn the centres and widths of the summary's bubbles.

    Shape:
        Waveform (..., time) to (..., scale, rate).

    Example:
        >>> mps = ModulationPowerSpectrum(44100)
        >>> mps(torch.randn(2, 44100)).shape
        torch.Size([2, 577, 512])
        >>> mps.scales[-1], mps.rates[0]
        (tensor(23.2200), tensor(-43.0664))
    """

    summary_features = FEATURES

    def __init__(
        self,
        sample_rate: float,
        *,
        window: float = WINDOW,
        hop: float = HOP,
        segment: float = SEGMENT,
        trainable: bool = False,
    ) -> None:
        super().__init__()
        self._lay_out(HammingSTFT.of(sample_rate, window, hop), segment)
        self.sample_rate = float(sample_rate)
        self.bank = LearnableBubble(bubble_grid(), trainable=trainable)

    @property
    def bubbles(self) -> Bubble:
        """The present bubbles of the summary; each field has shape (96,)."""
        return self.bank.forward()

    def forward(self, waveform: Tensor, lengths: Lengths = None, *, power: bool = False) -> Tensor:
        """With `power`, return the squared modulus."""
        batch = as_batch(waveform, lengths)

        def spectrum(waveform: Tensor, lengths: Tensor | None) -> Tensor:
            squared = self._power(waveform, lengths)
            return (squared if power else safe_sqrt(squared)).roll(self._rate_size // 2, -1)

        return batch.unflatten(self._tied(self._by_items(spectrum, batch.data, batch.lengths)))

    def extra_repr(self) -> str:
        return f"sample_rate={self.sample_rate:g}"

    def _by_items(
        self,
        function: Callable[[Tensor, Tensor | None], Tensor],
        waveform: Tensor,
        lengths: Tensor | None,
    ) -> Tensor:
        """Even a short sound fills the whole plane, so tiles are sized by that too."""
        each = waveform.shape[-1] + 2 * len(self.scales) * len(self.rates)
        return map_items(function, waveform, lengths, each=each)

    def _power(self, waveform: Tensor, lengths: Tensor | None) -> Tensor:
        """The square of Eq. 1, (item, scale, rate), with the rates in the order of the FFT."""
        # With dt of the STFT, and df and dt of Eq. 1, the result is the same at any sample rate.
        cell = 1 / (self._stft.size * self._stft.grid.frame_rate)
        segments = self._segments(self._stft.magnitude(waveform * cell, lengths))
        each = 2 * waveform.shape[0] * len(self.scales) * len(self.rates)
        powers = (
            squared_modulus(fourier.fft(self._along_frequency(tile), self._rate_size))
            for tile in split(segments, each, 1)
        )
        return reduce(torch.add, (p.squeeze(1) if p.shape[1] == 1 else p.sum(1) for p in powers))

    def _segments(self, magnitude: Tensor) -> Tensor:
        """(item, frame, bin) to (item, segment, frame, bin), with the same total energy."""
        fade = self._rate_size // 4
        step, frames = self._rate_size - fade, magnitude.shape[1]
        if not is_symbolic(frames) and frames <= step:
            return magnitude[:, None]
        segments = cut(magnitude.mT, self._rate_size, step, 0, pieces_for(frames, step))
        segments = segments.permute(0, 2, 3, 1)
        position = torch.arange(self._rate_size, dtype=magnitude.dtype, device=magnitude.device)
        rise = torch.sin(math.pi / 2 * ((position + 0.5) / fade).clamp_max(1))
        is_first = torch.arange(segments.shape[1], device=magnitude.device)[:, None] == 0
        return segments * (torch.where(is_first, 1, rise) * rise.flip(0))[..., None]

    def _feature_groups(self, waveform: Tensor, lengths: Tensor | None) -> Sequence[FeatureGroup]:
        bubbles = self.bank(waveform)
        scales, rates = self.scales.to(waveform.dtype), self.rates.to(waveform.dtype)
        scale_gains, rate_gains = bubble_gains(bubbles, scales, torch.fft.ifftshift(rates))
        # All scales but the first and the last stand for their negatives too.
        copies = F.pad(torch.full_like(scales[1:-1], 2), (1, 1), value=1)
        scale_weights, rate_weights = (scale_gains.square() * copies).T, rate_gains.square().T

        def shares(waveform: Tensor, lengths: Tensor | None) -> Tensor:
            power = self._power(waveform / peak(waveform.detach().abs()), lengths)
            inside = (matmul(power, rate_weights) * scale_weights).sum(1)
            total = (power.sum(-1) * copies).sum(-1, keepdim=True)
            return 10 * torch.log10(lift(inside / nonzero(total), _FLOOR))

        return [(FEATURES, lambda: self._by_items(shares, waveform, lengths))]
