"""The attack, by a gain that gives the sound another envelope."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.remembered import remembered
from timbre_torch.dsp.arithmetic import peak
from timbre_torch.dsp.decisions import first_reaching, indices, last_above
from timbre_torch.mps.stft import fast_size
from timbre_torch.synthesis.cells import amplitude
from timbre_torch.synthesis.means.base import Means, analytic_modulus, by_sample, fill_dips
from timbre_torch.toolbox.descriptors.contour import TOP, weakest_effort

_FRAME_RATE = 1000
_SMOOTHING, _FINE_SMOOTHING, _LONGEST_PERIOD = 0.02, 0.008, 0.03  # seconds
_START, _FOOT, _SHOULDER, _END = 0.05, 0.1, 0.9, 0.03  # shares of the peak
_FLOOR = 1e-4
_MARGIN = 50  # frames of silence to either side, in which the smoothing starts and ends


def _hop(sample_rate: float) -> int:
    return round(sample_rate / _FRAME_RATE)


def _smooth(curve: Tensor, reach: float) -> Tensor:
    """Under a Hann window that falls to 0 so many frames away."""
    half = math.ceil(reach)
    offsets = torch.arange(-half, half + 1).to(curve) / max(reach, 1)
    window = 1 + torch.cos(math.pi * offsets.clamp(-1, 1))[None, None]
    return F.conv1d(F.pad(curve[None], (half, half), "replicate"), window / window.sum())[0]


def envelope(sound: Tensor, sample_rate: float, smoothing: float = _SMOOTHING) -> Tensor:
    """The modulus of the analytic signal, smoothed and over its peak, as (1, frame)."""
    hop = _hop(sample_rate)
    modulus = analytic_modulus(sound, fast_size(sound.shape[-1] + 2 * _MARGIN * hop))
    frames = F.pad(ops.in_blocks(modulus, hop).mean(-1), (_MARGIN, _MARGIN))
    curve = _smooth(frames, smoothing / 2 * _FRAME_RATE)
    return curve / peak(curve)


def _crossing(curve: Tensor, level: float) -> float:
    return float(first_reaching(curve, curve.new_full((1, 1), level)))


def plain_rise(sound: Tensor, sample_rate: float, top: float = _SHOULDER) -> float:
    """The seconds from a tenth of the envelope's peak to this share of it."""
    curve = envelope(sound, sample_rate)
    return (_crossing(curve, top) - _crossing(curve, _FOOT)) / _FRAME_RATE


class Stretch(Means):
    """The envelope's rise takes longer or shorter, and the envelope then catches up.

    The time between any two levels changes by one factor, whose natural logarithm is the amount.
    """

    limits, first_step = (-3.0, 5.0), 0.3
    _top = _SHOULDER
    exhausted = (
        "the rise cannot be made that quick by a gain within max_gain_db",
        "the sound is too short for so slow a rise, or max_gain_db too small",
    )

    def describe(self, amount: float) -> str:
        before, after = (plain_rise(x, self.sample_rate) for x in (self.sound, self(amount)))
        return f"made the envelope's rise from 10 to 90 % take {after:.3g} s, not {before:.3g} s"

    def _change(self, amount: float) -> Tensor:
        gain_db = 20 * self._gain(amount).clamp_min(_FLOOR).log10()
        gain = amplitude(gain_db.clamp(-self.max_gain_db, self.max_gain_db))
        return self.sound * by_sample(gain[:, _MARGIN:], _hop(self.sample_rate), self.sound)

    def _new_landmarks(self, amount: float) -> tuple[float, float]:
        """A late swell may not fit once it is stretched. Then the attack proper comes first."""
        (early, late), factor = self._landmarks, math.exp(amount)
        new_late = min(factor * late, max(self._room, late))
        return min(factor * early, new_late * max(0.95, early / late)), new_late

    def _gain(self, amount: float) -> Tensor:
        curve, start = self._curve, self._start
        (early, late), (new_early, new_late) = self._landmarks, self._new_landmarks(amount)
        caught_up = min(2 * max(late, new_late), curve.shape[-1] - start)
        delays = [0, new_early - early, new_late - late, 0]
        frames = indices(curve)
        source = frames - _polyline(frames - start, [0, new_early, new_late, caught_up], delays)
        source = source.clamp(0, len(frames) - 1)
        below = source.long().clamp_max(len(frames) - 2)
        gain = torch.lerp(curve[:, below], curve[:, below + 1], source - below) / curve
        return _smooth(gain.log(), min(new_early / 10, 10)).exp()

    @remembered
    def _curve(self) -> Tensor:
        """Without the ripple of a low note's periods."""
        curve = envelope(self.sound, self.sample_rate)
        return fill_dips(curve, round(_LONGEST_PERIOD / 2 * _FRAME_RATE)).clamp_min(_FLOOR)

    @remembered
    def _start(self) -> float:
        return _crossing(self._curve, _START)

    @remembered
    def _room(self) -> float:
        """The frames that a rise may take."""
        return 0.9 * (float(last_above(self._curve, _END)) - self._start)

    @remembered
    def _landmarks(self) -> tuple[float, float]:
        """The frames from the start until the rise slows down, and until it is near the top."""
        ends = float(weakest_effort(self._curve).end), _crossing(self._curve, self._top)
        early, late = (max(end - self._start, 1.0) for end in (ends[0], max(ends)))
        return early, late


class WholeStretch(Stretch):
    """Up to the envelope's highest point, however late that comes."""

    _top = TOP


class Ramp(Stretch):
    """A straight rise to a new highest point, for an envelope whose landmarks jump."""

    _LEAD = 1.06  # of that point over the rest
    _most_smoothing = 10.0  # frames

    def describe(self, amount: float) -> str:
        return f"{super().describe(amount)}, and made it straighter"

    def _frames(self, amount: float) -> float:
        return max(min(math.exp(amount) * self._landmarks[0], self._room), 1.0)

    def _gain(self, amount: float) -> Tensor:
        curve, frames = self._curve, self._frames(amount)
        progress = (indices(curve) - self._start) / frames
        highest = (curve * (progress >= 1)).cummax(-1).values.clamp_min(_FLOOR)
        fall = 1 + (self._LEAD - 1) * (progress - 1).clamp(0, 1)
        rise = _START + (1 - _START) * progress
        gain = torch.where(progress < 1, rise / curve, 1 / (highest * fall)).where(progress > 0, 1)
        return _smooth(gain.log(), min(frames / 20, self._most_smoothing)).exp()


class FineRamp(Ramp):
    """Also irons out the knocks and dips within the rise, as of a hammer or a plectrum."""

    _most_smoothing = 1.0

    @remembered
    def _curve(self) -> Tensor:
        return envelope(self.sound, self.sample_rate, _FINE_SMOOTHING).clamp_min(_FLOOR)


class Foot(Stretch):
    """The quiet start of the rise is raised or lowered, and the rest left alone.

    The top of a rise moves from one ripple to the next, so the attack time moves in jumps. This
    fills the gaps between them. The amount is 1 minus the power that the envelope is raised to.
    """

    limits, first_step = (-2.0, 0.7), 0.1
    _KNEE = 0.6

    def describe(self, amount: float) -> str:
        decibels = 20 * amount * math.log10(self._KNEE / _FOOT)
        decibels = min(max(decibels, -self.max_gain_db), self.max_gain_db)
        seconds = plain_rise(self(amount), self.sample_rate)
        return f"changed the foot of the rise by {decibels:+.2g} dB, so it takes {seconds:.3g} s"

    def _gain(self, amount: float) -> Tensor:
        return (self._curve.cummax(-1).values / self._KNEE).clamp(_START / 2, 1) ** -amount


def _polyline(positions: Tensor, knots: list[float], values: list[float]) -> Tensor:
    """Straight lines through the knots, with the end values held."""
    line = torch.full_like(positions, values[0])
    for left, right, low, high in zip(knots, knots[1:], values, values[1:], strict=False):
        line += (high - low) * ((positions - left) / max(right - left, 1e-3)).clamp(0, 1)
    return line
