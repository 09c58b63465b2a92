"""Brightness, by a tilt of the spectrum.

The gain never turns back as the frequency rises, so every measure of brightness moves the same way.
"""

import math

import torch
from torch import Tensor

from timbre_torch.core.remembered import remembered
from timbre_torch.dsp.arithmetic import nonzero, weighted_mean
from timbre_torch.dsp.decisions import last_true
from timbre_torch.synthesis.cells import Cells, amplitude, limit
from timbre_torch.synthesis.means.base import Means, cell_power, first_above, mean_spectrum

_LOWEST = 20.0  # hertz
# The tilt ends where the sound does. Further out it would only raise rumble and hiss.
_RUMBLE, _HISS = 0.03, 1e-7  # shares of the energy, and of the strongest bin's power
_FUNDAMENTAL, _DEEPEST = 2e-3, 4  # a weak one may have this power, and lie so many times lower
_PIVOT = 1.3  # times the centroid, which parts a strong fundamental from its overtones
_STEEPEST = 60.0  # decibels an octave
_HALVINGS, _STEADY_SECONDS = 16, 0.05
_STRAIGHT = 0.9  # of its whole rise, which a slope must keep under the limit to be called one
_LOBE = 2  # bins from a partial's peak to its foot


def plain_centroid(sound: Tensor, sample_rate: float) -> float:
    """Of the magnitudes in each frame, and then averaged by the frames' energies."""
    cells = Cells(sound, sample_rate, overlap=2)
    power = cell_power(cells.split(sound))
    return float(weighted_mean(weighted_mean(cells.frequencies, power.sqrt())[:, 0], power.sum(-1)))


def power_centroid(sound: Tensor, sample_rate: float) -> float:
    return float(weighted_mean(*mean_spectrum(sound, sample_rate)))


class Tilt(Means):
    """The amount is the slope in decibels an octave."""

    limits, first_step = (-_STEEPEST, _STEEPEST), 1.0
    exhausted = (
        "no tilt within max_gain_db makes it that dark; the lowest partial sets a floor",
        "no tilt within max_gain_db makes it that bright; the overtones are too weak",
    )

    def describe(self, amount: float) -> str:
        hertz, octaves = self._cells.frequencies, self._octaves
        lowest, highest = self._lowest_partial, hertz[octaves.argmax()]
        ends = (torch.stack([lowest, highest]) / self._pivot).log2()
        foot, top = limit(amount * ends, self.max_gain_db).tolist()
        if highest <= lowest or abs(top - foot) >= _STRAIGHT * abs(amount * (ends[1] - ends[0])):
            return f"tilted the spectrum by {amount:+.3g} dB an octave"
        progress = (self._gain_db(amount) - foot) / (top - foot)
        start, end = (hertz[first_above(progress, share)] for share in (0.1, 0.9))
        return (
            f"tilted the spectrum by {top - foot:+.3g} dB in all from {lowest:.0f} Hz up, mostly "
            f"between {start:.0f} and {end:.0f} Hz, as max_gain_db flattens the slope"
        )

    def _change(self, amount: float) -> Tensor:
        return self.sound + self._cells.change(self._spectra, self._gain_db(amount))

    def _gain_db(self, slope: Tensor | float) -> Tensor:
        return limit(slope * self._octaves, self.max_gain_db)

    @remembered
    def _cells(self) -> Cells:
        return Cells(self.sound, self.sample_rate)

    @remembered
    def _spectra(self) -> Tensor:
        return self._cells.split(self.sound)

    @remembered
    def _power(self) -> Tensor:
        return cell_power(self._spectra)

    @remembered
    def _spectrum(self) -> tuple[Tensor, Tensor]:
        """Each bin's frequency, and its power over the whole sound."""
        return self._cells.frequencies.clamp_min(_LOWEST), self._power.sum(0)

    @remembered
    def _octaves(self) -> Tensor:
        """Of each bin above the pivot."""
        hertz, power = self._spectrum
        body = hertz[first_above(power.cumsum(0), _RUMBLE)]
        low = hertz[first_above(power * (hertz >= body / _DEEPEST), _FUNDAMENTAL)]
        high = hertz[last_true(power >= _HISS * power.max())]
        return (hertz.clamp(low, high) / self._pivot).log2()

    @remembered
    def _pivot(self) -> Tensor:
        return _PIVOT * weighted_mean(*self._spectrum)

    @remembered
    def _lowest_partial(self) -> Tensor:
        """In hertz. The tilt starts a little lower, at the foot of this partial's peak."""
        hertz, power = self._spectrum
        foot = int(last_true(self._octaves == self._octaves[0]))
        lobe = slice(foot, foot + 2 * _LOBE + 1)
        return weighted_mean(hertz[lobe], power[lobe])[0].clamp_min(_LOWEST)


class FollowingTilt(Tilt):
    """A slope that changes with time, so that every frame's centroid moves by the same factor.

    A fixed slope may move the quiet tail of a plucked note far more than its loud start. The amount
    is the factor's natural logarithm.
    """

    limits, first_step = (-3.0, 3.0), 0.1

    def describe(self, amount: float) -> str:
        before, after = (
            weighted_mean(self._cells.frequencies, power)[:, 0]
            for power in (self._power, cell_power(self._cells.split(self(amount))))
        )
        factor = float(weighted_mean(after / nonzero(before), self._power.sum(-1)))
        return f"tilted each moment's spectrum, on average to {factor:.3g} times its centroid"

    def _change(self, amount: float) -> Tensor:
        hertz, power = self._cells.frequencies, self._steady_power
        wanted = math.exp(amount) * weighted_mean(hertz, power)
        slopes = torch.zeros_like(wanted)
        for halving in range(1, _HALVINGS):
            centroids = weighted_mean(hertz, power * amplitude(2 * self._gain_db(slopes)))
            slopes = slopes + (wanted - centroids).sign() * _STEEPEST / 2**halving
        gain_db = self._gain_db(slopes)
        # Each frame keeps its energy, and so the sound its envelope.
        gain_db = gain_db - 10 * nonzero(weighted_mean(amplitude(2 * gain_db), power)).log10()
        return self.sound + self._cells.change(self._spectra, gain_db)

    @remembered
    def _steady_power(self) -> Tensor:
        reach = round(_STEADY_SECONDS * self._cells.frame_rate)
        return torch.avg_pool1d(self._power.T, 2 * reach + 1, 1, reach).T.contiguous()
