"""Roughness and fluctuation, by amplitude modulation that is added or taken away."""

import math
from collections.abc import Callable, Iterator

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.remembered import remembered
from timbre_torch.dsp.arithmetic import nonzero, peak, smooth_step
from timbre_torch.dsp.scales import hz_to_erb
from timbre_torch.dsp.sizes import fft_size
from timbre_torch.mps.stft import fast_size
from timbre_torch.synthesis.cells import level_ratio
from timbre_torch.synthesis.means.base import Means, analytic_modulus, by_sample, fill_dips
from timbre_torch.synthesis.means.tilt import power_centroid

_BAND_ERB, _PADDING = 2.5, 0.1  # between the bands' centres; seconds in which they ring out
# A sound's own rhythm is this deep, drifts by this share of its rate, and so stands out.
_LEAST_OWN_DEPTH, _DRIFT, _LINE_SHARE = 0.1, 0.04, 0.7
_SHARED_PASSES, _SHORTEST_SHARED = 3, 0.004  # the period is in seconds
_MOST_BOOST, _BLOCKS = 3.0, 8  # of a trough; in half of the longest period
_LEEWAY = 3  # times what the law of depth gives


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
    _own_rates = 20.0, 125.0  # hertz
    _exponent = 1.6  # roughness grows as this power of the depth
    _passes = 4

    def describe(self, amount: float) -> str:
        if amount < 0:
            slowest = 1 / self._longest_period
            return (
                f"smoothed the modulation above {slowest:.3g} Hz, at {-amount:.1%} of full strength"
            )
        return f"added modulation at {self._rate:.3g} Hz, {math.sqrt(amount):.1%} deep"

    def doubt(self, amount: float, change: float, value_at: Callable[[float], float]) -> str | None:
        # A faint but regular modulation can make the model count all the irregular ones.
        if amount < 0 or change <= _LEEWAY * amount ** (self._exponent / 2) * value_at(1):
            return None
        return f"a modulation {math.sqrt(amount):.1%} deep cannot account for the reading"

    def _change(self, amount: float) -> Tensor:
        if amount < 0:
            return self._with_old_spectrum(torch.lerp(self.sound, self._evened, -amount))
        changed = self.sound + math.sqrt(amount) * self._side_bands
        return changed if self._own_rate is None else self._with_old_spectrum(changed)

    def _with_old_spectrum(self, changed: Tensor) -> Tensor:
        """Beats at a note's own rate move energy between its harmonics, and so its brightness."""
        loudest = peak(self.sound.abs().flatten())
        old, new = (torch.fft.rfft(x / loudest, self._size) for x in (self.sound, changed))
        gain = torch.zeros_like(self._hertz)
        for bins, weights in self._bands(0):
            ratio = (old[:, bins] * weights).norm() / nonzero((new[:, bins] * weights).norm())
            gain[bins] += ratio * weights.square()
        sound: Tensor = loudest * torch.fft.irfft(new * gain, self._size)
        return sound[:, : changed.shape[-1]]

    @remembered
    def _rate(self) -> float:
        return self._own_rate or self._best_rate()

    @remembered
    def _side_bands(self) -> Tensor:
        """What a modulation of full depth adds to the sound."""
        length = self.sound.shape[-1]
        if self._own_rate is None:
            turns = torch.arange(length, dtype=torch.float64, device="cpu") * self._rate
            return self.sound * torch.cos(math.tau / self.sample_rate * turns).to(self.sound)
        # Each band beats with a phase of its own, and one wave for all would cancel some beats.
        spectrum, added = torch.fft.rfft(self.sound, self._size), torch.zeros_like(self.sound)
        passing = 1 - smooth_step(self._distances(self._own_rate) - 1)
        for bins, weights in self._bands(0):
            part = torch.zeros_like(spectrum)
            part[:, bins] = spectrum[:, bins] * weights.square()
            band = 2 * torch.fft.ifft(part, self._size)
            beat = torch.fft.ifft(torch.fft.rfft(band.abs().sum(0)) * passing, self._size)
            added += (band.real * beat.real / nonzero(beat.abs()))[:, :length]
        return added

    @remembered
    def _own_rate(self) -> float | None:
        """Of a clear rhythm in the envelope, as a low note has. Another would disturb it."""
        (slowest, fastest), hertz = self._own_rates, self._hertz
        modulus = analytic_modulus(self.sound, self._size)[0]
        power = torch.fft.rfft(modulus, self._size).abs().square()
        inside = power * ((hertz >= slowest) & (hertz <= fastest))
        rate = float(hertz[inside.argmax()])
        distances, slow = self._distances(rate), power[hertz < slowest].sum()
        line, around = inside[distances <= 1].sum(), power[distances <= 3].sum()
        # An onset's spectrum is strong here too, but it has no line.
        is_deep = line > _LEAST_OWN_DEPTH**2 * slow / 2
        return rate if is_deep and line > _LINE_SHARE * around else None

    def _distances(self, rate: float) -> Tensor:
        """Of each bin from a rate, in widths of its line."""
        width = _DRIFT * rate + 2 * self.sample_rate / self.sound.shape[-1]
        return (self._hertz - rate).abs() / width

    @remembered
    def _size(self) -> int:
        return fast_size(self.sound.shape[-1] + math.ceil(_PADDING * self.sample_rate))

    @remembered
    def _hertz(self) -> Tensor:
        return torch.arange(self._size // 2 + 1).to(self.sound) * (self.sample_rate / self._size)

    def _bands(self, shift: float) -> Iterator[tuple[slice, Tensor]]:
        """The bins and weights of auditory bands, whose squares add up to 1."""
        places = hz_to_erb(self._hertz) / _BAND_ERB + shift
        centres = torch.arange(-1, int(places[-1]) + 3).to(places)
        edges = torch.searchsorted(places, centres).tolist()
        for centre, (low, high) in enumerate(zip(edges, edges[2:], strict=False)):
            if high > low:
                yield slice(low, high), torch.cos(math.pi / 2 * (places[low:high] - centre))

    def _best_rate(self) -> float:
        """Roughness peaks at 70 Hz from 1 kHz up, and at 30 Hz in the bass (Zwicker and Fastl)."""
        return min(max(70 * (power_centroid(self.sound, self.sample_rate) / 1000) ** 0.35, 30), 70)

    @remembered
    def _evened(self) -> Tensor:
        loudest = peak(self.sound.abs().flatten())
        spectrum = torch.fft.rfft(self.sound / loudest, self._size)
        # What all partials share goes first. In a band, their beats would hide it.
        for _ in range(_SHARED_PASSES):
            spectrum = self._even(spectrum, max(self._shortest_period, _SHORTEST_SHARED))
        # One pass falls short, since the bands overlap and cut off a part of what the gain adds.
        for turn in range(self._passes):
            result = torch.zeros_like(spectrum)
            for bins, weights in self._bands(turn / self._passes):
                band = self._even(spectrum[:, bins] * weights, self._shortest_period)
                result[:, bins] += band * weights
            spectrum = result
        sound: Tensor = loudest * torch.fft.irfft(spectrum, self._size)[:, : self.sound.shape[-1]]
        return sound * level_ratio(self.sound, sound)

    def _even(self, band: Tensor, shortest: float) -> Tensor:
        """The bins (channel, bin) of a band, with the envelope midway between crest and trough."""
        signal = torch.fft.ifft(band, fft_size(2 * band.shape[-1]))
        rate = signal.shape[-1] * self.sample_rate / self._size
        size = signal.abs().norm(dim=0, keepdim=True)
        if (step := round(shortest / 2 * rate)) > 1:
            means = F.avg_pool1d(F.avg_pool1d(size, step, ceil_mode=True), 3, 1, 1)
            size = by_sample(means, step, size)
        block = max(round(self._longest_period / 2 / _BLOCKS * rate), 1)
        reach = round(self._longest_period / 2 * rate / block)
        crests, troughs = (
            fill_dips(F.max_pool1d(sign * size, block, ceil_mode=True), reach) for sign in (1, -1)
        )
        even = by_sample((crests - troughs) / 2, block, size)
        gain = (even / nonzero(size)).clamp_max(_MOST_BOOST)
        evened: Tensor = torch.fft.fft(signal * gain)[:, : band.shape[-1]]
        # Each band keeps its energy, or this would be an equaliser.
        ratio: Tensor = band.norm() / nonzero(evened.norm())
        return evened * ratio


class OwnModulation(Modulation):
    """Deepens what each band has."""

    limits = (-1.0, 3.0)

    def describe(self, amount: float) -> str:
        if amount < 0:
            return super().describe(amount)
        strength = amount / self.limits[1]
        return f"deepened the sound's own modulation, at {strength:.1%} of full strength"

    def _change(self, amount: float) -> Tensor:
        return self._with_old_spectrum(torch.lerp(self.sound, self._evened, -amount))


class SlowerModulation(Modulation):
    """For a note whose pitch lies near the roughest rate. It also evens more thoroughly."""

    _passes = 12

    def _best_rate(self) -> float:
        return 0.65 * super()._best_rate()


class Flutter(Modulation):
    _shortest_period, _longest_period = 0.015, 0.1
    _own_rates, _exponent = (10.0, 30.0), 1.0

    def _best_rate(self) -> float:
        return 18.0


class Tremolo(Modulation):
    _shortest_period, _longest_period = 0.03, 0.5
    _own_rates, _exponent = (2.0, 10.0), 1.0

    def _best_rate(self) -> float:
        return 4.0
