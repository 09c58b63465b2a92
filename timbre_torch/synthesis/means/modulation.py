"""Roughness and fluctuation, by amplitude modulation that is added or taken away."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.remembered import remembered
from timbre_torch.dsp.arithmetic import nonzero, peak
from timbre_torch.dsp.scales import hz_to_erb
from timbre_torch.dsp.sizes import fft_size
from timbre_torch.mps.stft import fast_size
from timbre_torch.synthesis.cells import level_ratio
from timbre_torch.synthesis.means.base import Means, by_sample, fill_dips
from timbre_torch.synthesis.means.tilt import power_centroid

_SHARED_PASSES, _MOST_BOOST = 3, 3.0
_SHORTEST_SHARED = 0.004  # seconds
_BAND_ERB, _PADDING, _BLOCKS = 2.5, 0.1, 8


class Modulation(Means):
    """A positive amount is the square of the depth that is added, at the roughest rate.

    A negative one is the share of the sound's own modulation that is taken away, band by band.
    """

    limits, first_step = (-1.0, 1.0), 0.02
    exhausted = (
        "it stays too high with all the modulation taken away that a gain can take",
        "it stays too low even at the full depth of modulation",
    )
    _shortest_period, _longest_period = 0.0, 0.05  # in seconds, of what counts as modulation
    _passes = 4

    def describe(self, amount: float) -> str:
        if amount < 0:
            slowest = 1 / self._longest_period
            return f"took away {-amount:.1%} of the modulation above {slowest:.3g} Hz"
        return f"added modulation at {self._rate:.3g} Hz, {math.sqrt(amount):.1%} deep"

    def _change(self, amount: float) -> Tensor:
        if amount < 0:
            return torch.lerp(self.sound, self._evened, -amount)
        return self.sound * (1 + math.sqrt(amount) * self._wave)

    @remembered
    def _rate(self) -> float:
        return self._best_rate()

    def _best_rate(self) -> float:
        """Roughness peaks at 70 Hz from 1 kHz up, and at 30 Hz in the bass (Zwicker and Fastl)."""
        return min(max(70 * (power_centroid(self.sound, self.sample_rate) / 1000) ** 0.35, 30), 70)

    @remembered
    def _wave(self) -> Tensor:
        """In phase with what the sound has at this rate, which it would otherwise cancel."""
        samples = torch.arange(self.sound.shape[-1], dtype=torch.float64, device="cpu")
        angles = (2 * math.pi * self._rate / self.sample_rate * samples % math.tau).to(self.sound)
        size = self.sound.abs().sum(0)
        return torch.cos(angles - torch.atan2(size @ angles.sin(), size @ angles.cos()))

    @remembered
    def _evened(self) -> Tensor:
        length, loudest = self.sound.shape[-1], peak(self.sound.abs().flatten())
        size = fast_size(length + math.ceil(_PADDING * self.sample_rate))
        spectrum = torch.fft.rfft(self.sound / loudest, size)
        hertz = torch.arange(spectrum.shape[-1]).to(self.sound) * (self.sample_rate / size)
        places = hz_to_erb(hertz) / _BAND_ERB
        seconds = size / self.sample_rate
        # What all partials share goes first. In a band, their beats would hide it.
        for _ in range(_SHARED_PASSES):
            spectrum = self._even(spectrum, seconds, max(self._shortest_period, _SHORTEST_SHARED))
        # One pass falls short, since the bands overlap and cut off a part of what the gain adds.
        for turn in range(self._passes):
            result, shifted = torch.zeros_like(spectrum), places + turn / self._passes
            edges = torch.searchsorted(shifted, torch.arange(-1, int(shifted[-1]) + 3).to(places))
            for centre, (low, high) in enumerate(
                zip(edges.tolist(), edges[2:].tolist(), strict=False)
            ):
                if high > low:
                    weights = torch.cos(math.pi / 2 * (shifted[low:high] - centre))
                    band = self._even(
                        spectrum[:, low:high] * weights, seconds, self._shortest_period
                    )
                    result[:, low:high] += band * weights
            spectrum = result
        sound: Tensor = torch.fft.irfft(spectrum, size)[:, :length]
        return sound * level_ratio(self.sound, sound * loudest) * loudest

    def _even(self, band: Tensor, seconds: float, shortest: float) -> Tensor:
        """The bins (channel, bin) of a band, with the envelope midway between crest and trough."""
        signal = torch.fft.ifft(band, fft_size(2 * band.shape[-1]))
        rate, size = signal.shape[-1] / seconds, signal.abs().norm(dim=0, keepdim=True)
        if (step := round(shortest / 2 * rate)) > 1:
            means = F.avg_pool1d(F.avg_pool1d(size, step, ceil_mode=True), 3, 1, 1)
            size = by_sample(means, step, size)
        block = max(round(self._longest_period / 2 / _BLOCKS * rate), 1)
        reach = round(self._longest_period / 2 * rate / block)
        crests, troughs = (
            fill_dips(F.max_pool1d(sign * size, block, ceil_mode=True), reach) for sign in (1, -1)
        )
        gain = (by_sample((crests - troughs) / 2, block, size) / nonzero(size)).clamp_max(
            _MOST_BOOST
        )
        evened: Tensor = torch.fft.fft(signal * gain)[:, : band.shape[-1]]
        # Each band keeps its energy, or this would be an equaliser.
        ratio: Tensor = band.norm() / nonzero(evened.norm())
        return evened * ratio


class OwnModulation(Modulation):
    """Deepens what the sound has. A low note is rough already, and another rate disturbs that."""

    limits = (-1.0, 3.0)

    def describe(self, amount: float) -> str:
        return (
            f"deepened the modulation by {amount:.1%}" if amount > 0 else super().describe(amount)
        )

    def _change(self, amount: float) -> Tensor:
        return torch.lerp(self.sound, self._evened, -amount)


class SlowerModulation(Modulation):
    """For a note whose pitch lies near the roughest rate. It also evens more thoroughly."""

    _passes = 12

    def _best_rate(self) -> float:
        return 0.65 * super()._best_rate()


class Flutter(Modulation):
    _shortest_period, _longest_period = 0.015, 0.1

    def _best_rate(self) -> float:
        return 18.0


class Tremolo(Modulation):
    _shortest_period, _longest_period = 0.03, 0.5

    def _best_rate(self) -> float:
        return 4.0
