"""Inharmonicity and pitch, by partials that move.

The spectrum of the whole note is cut into one band a partial, and each band is shifted by so many
hertz. A partial thus keeps its envelope, its vibrato and the noise round it.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.remembered import remembered
from timbre_torch.dsp.arithmetic import nonzero, peak, smooth_step, weighted_mean
from timbre_torch.mps.stft import fast_size
from timbre_torch.synthesis.means.base import Means, first_above
from timbre_torch.toolbox.pitch.partials import CLEAR_PITCH
from timbre_torch.toolbox.pitch.swipe import SwipePitch

_PADDING = 0.25  # seconds, in which the bands ring out
_LEEWAY, _CROSSOVER = 0.3, 0.3  # shares of the distance between partials
_PROMINENCE = 30.0  # times the median power nearby
_COUNTED, _LEAST_EXPLAINED, _MOST_EXPLAINED = 20, 0.5, 8.0
_UNFOLLOWED = "the partials move, but the feature does not follow; it needs clear overtones"
_FAINT = 1e-4  # of the strongest partial's energy
_ONSET = 0.1  # of the peak
_LEAST_STRENGTH = CLEAR_PITCH / 2  # a stiff string's pitch is less clear


class _Bands(NamedTuple):
    centres: Tensor
    """(partial,), in bins. This and the next are on the CPU."""
    starts: Tensor
    """(partial,): the first bin of each band."""
    signals: Tensor
    """(channel, partial, step): each band, moved down to 0 Hz and sampled sparsely."""
    rest: Tensor
    """(channel, bin): what lies below the first partial."""


class _MovingPartials(Means):
    @property
    def obstacle(self) -> str | None:
        return None if self._pitch else "the sound has no clear pitch, and so no partials to move"

    @abstractmethod
    def _factors(self, numbers: Tensor, amount: float) -> Tensor:
        """By which the frequencies of these partials change."""

    def _change(self, amount: float) -> Tensor:
        centres, starts, signals, rest = self._bands
        numbers = torch.arange(1, len(centres) + 1).to(centres)
        shifts = centres * (self._factors(numbers, amount) - 1)
        whole, width = shifts.round(), signals.shape[-1]
        # Whole bins are a move, and the remainder a slow turn of the phase. At the onset the
        # partials keep their phases, and so a hammer its knock.
        onset = first_above(self.sound.abs().amax(0), _ONSET) / self._size
        steps = torch.arange(width).to(shifts) / width
        turns = (shifts - whole)[:, None] * steps - shifts[:, None] * onset
        angles = (math.tau * (turns % 1)).to(self.sound)
        moved = torch.fft.fft(signals * torch.polar(torch.ones_like(angles), angles))
        bins = (starts + whole.long())[:, None] + torch.arange(width, device="cpu")
        bins = bins.flatten().to(rest.device)
        inside = (bins >= 0) & (bins < rest.shape[-1])
        spectrum = torch.view_as_real(rest).index_add(
            1, bins[inside], torch.view_as_real(moved.flatten(1)[:, inside])
        )
        sound: Tensor = torch.fft.irfft(torch.view_as_complex(spectrum), self._size)
        return sound[:, : self.sound.shape[-1]]

    @remembered
    def _size(self) -> int:
        return fast_size(self.sound.shape[-1] + math.ceil(_PADDING * self.sample_rate))

    @remembered
    def _pitch(self) -> float | None:
        """That of the loud frames, or None if they have no clear one."""
        loudest = self.sound[self.sound.abs().amax(-1).argmax()]
        tracker = SwipePitch(self.sample_rate, hop=0.025).to(loudest.device)
        f0, strength = tracker(loudest)
        hop = tracker.grid.period
        energies = F.avg_pool1d((loudest / peak(loudest.abs())).square()[None], hop, ceil_mode=True)
        weights = energies[0].sqrt() * (strength >= _LEAST_STRENGTH)
        if not weights.any():
            return None
        f0, order = f0.sort()
        return float(f0[first_above(weights[order].cumsum(0), 0.5)])

    @remembered
    def _spectrum(self) -> Tensor:
        spectrum: Tensor = torch.fft.rfft(self.sound, self._size)
        return spectrum

    @remembered
    def _power(self) -> Tensor:
        size = self._spectrum.abs()
        return (size / peak(size.flatten())).square().sum(0).cpu().double()

    @remembered
    def _bands(self) -> _Bands:
        spectrum, spacing = self._spectrum, (self._pitch or 0) * self._size / self.sample_rate
        centres = _follow_partials(self._power, spacing)
        last = torch.tensor([spectrum.shape[-1] + _CROSSOVER * spacing]).to(centres)
        edges = torch.cat([centres[:1] / 2, (centres[1:] + centres[:-1]) / 2, last])
        # The margin holds the crossovers, and the skirts that a turn of the phase adds.
        margin = math.ceil(_CROSSOVER * spacing)
        starts, width = edges[:-1].long() - margin, fast_size(int(edges.diff().max()) + 2 * margin)
        bins = starts[:, None] + torch.arange(width, device="cpu")

        def above(bins: Tensor, edge: Tensor) -> Tensor:
            return smooth_step((bins - edge) / (_CROSSOVER * spacing) + 0.5)

        weights = above(bins, edges[:-1, None]) - above(bins, edges[1:, None])
        weights = (weights * (bins < spectrum.shape[-1])).to(self.sound)
        bands = spectrum[:, bins.clamp(0, spectrum.shape[-1] - 1).to(spectrum.device)] * weights
        below = 1 - above(torch.arange(spectrum.shape[-1], device="cpu"), edges[0])
        return _Bands(centres, starts, torch.fft.ifft(bands), spectrum * below.to(self.sound))


def _follow_partials(power: Tensor, spacing: float) -> Tensor:
    """The bin of each partial. One that does not stand out lies where the last two point."""
    centres, expected = [0.0], spacing
    while expected < len(power) - 1:
        low = round(expected - _LEEWAY * spacing)
        nearby = power[low : round(expected + _LEEWAY * spacing) + 1]
        if nearby.max() > _PROMINENCE * nearby.median():
            expected = low + float(weighted_mean(torch.arange(len(nearby)).to(nearby), nearby**2))
        spacing += (expected - centres[-1] - spacing) / 3
        centres.append(expected)
        expected += spacing
    return torch.tensor(centres[1:], dtype=torch.float64, device="cpu")


class Stiffness(_MovingPartials):
    """Partial h rises by ``sqrt(1 + amount * h**2)`` beside the first, as on a stiffer string."""

    limits, first_step = (-0.02, 0.02), 1e-5
    exhausted = (_UNFOLLOWED, _UNFOLLOWED)
    _last_stiff = 40  # from this partial on, all move by the same factor

    def describe(self, amount: float) -> str:
        cents = 1200 * math.log2(self._factors(torch.tensor(5.0), amount))
        return f"moved the partials as on a stiff string, the fifth by {cents:+.3g} cents"

    def _factors(self, numbers: Tensor, amount: float) -> Tensor:
        stretch = (1 + abs(amount) * numbers.clamp_max(self._last_stiff).square()) / (
            1 + abs(amount)
        )
        factors: Tensor = stretch ** math.copysign(0.5, amount)
        return factors

    def doubt(self, amount: float, change: float, value_at: Callable[[float], float]) -> str | None:
        size = self._bands.signals[:, :_COUNTED].abs()
        energies = (size / peak(size.flatten())).square().sum((0, 2)).cpu().double()
        numbers = torch.arange(1, len(energies) + 1).to(energies)
        # The stiffness that fits the moves best. To first order, Eq. 20 of the Timbre Toolbox is
        # that times the mean cube of the partials' numbers.
        weights = energies.sqrt() * ((energies >= _FAINT * energies.max()) | (numbers <= 2))
        stretch = self._factors(numbers, amount).square()
        leverage = numbers.square() - weighted_mean(numbers.square(), weights)
        stiffness = (weights * leverage) @ stretch / nonzero(weights @ leverage.square())
        true_change = float(stiffness * weighted_mean(numbers**3, energies))
        if _LEAST_EXPLAINED <= true_change / change <= _MOST_EXPLAINED:
            return None
        return f"the reading moved by {change:.3g}, but the partials by {true_change:.3g}"


class MiddleStiffness(Stiffness):
    """The feature jumps where its fit of the string does. Under another law it jumps elsewhere."""

    _last_stiff = 12


class LowStiffness(Stiffness):
    """For weak overtones, which need so much stiffness that the high ones would be lost."""

    first_step, _last_stiff = 5e-4, 4


class LowestStiffness(Stiffness):
    limits, first_step, _last_stiff = (-0.03, 0.03), 2e-3, 2


class Transposition(_MovingPartials):
    """All partials move by one factor, whose natural logarithm is the amount."""

    limits, first_step = (-math.log(2), math.log(2)), 0.01
    exhausted = ("it is not reached an octave lower", "it is not reached an octave higher")

    def describe(self, amount: float) -> str:
        return f"moved all partials by {1200 * amount / math.log(2):+.3g} cents"

    def _factors(self, numbers: Tensor, amount: float) -> Tensor:
        return torch.full_like(numbers, math.exp(amount))
