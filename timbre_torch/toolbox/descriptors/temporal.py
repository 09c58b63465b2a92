"""Descriptors of an envelope (section III-A2).

Each maps an amplitude envelope (..., frame) with `frame_rate` frames a second to (...).
`lengths` counts frames. Crossings of thresholds are interpolated between frames. Silence reads
0, and has the log attack time of one frame.
"""

import torch
from torch import Tensor

from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_range
from timbre_torch.core.remembered import remembered
from timbre_torch.dsp.arithmetic import peak, smooth_step, weighted_mean
from timbre_torch.dsp.decisions import between, highest_yet, last_above, vertex
from timbre_torch.robust.attack import find_rise
from timbre_torch.toolbox.descriptors import contour

_END_LEVEL = 0.1
_MODULATION_STEP = 0.02  # hertz; a steady tremolo of over a minute may fall between two steps
_STENCIL = 10  # the most steps between the three points of a parabola
_LEAST_MODULATION = 1e-4  # of the peak; less may be rounding noise


class EnvelopeShape:
    """The descriptors (item, 1) of envelopes (item, frame), each worked out when first read."""

    def __init__(self, envelope: Tensor, frame_rate: float, lengths: Tensor | None) -> None:
        self.peak = peak(envelope)
        self.curve = envelope / self.peak
        self.frame_rate, self.lengths = frame_rate, lengths

    @remembered
    def rise(self) -> contour.Attack:
        return contour.weakest_effort(self.curve)

    @remembered
    def release_start(self) -> Tensor:
        return last_above(self.curve, contour.SUSTAIN_LEVEL)

    @remembered
    def end(self) -> Tensor:
        return last_above(self.curve, _END_LEVEL)

    @remembered
    def modulation(self) -> tuple[Tensor, Tensor]:
        """The highest peak in the spectrum of what the exponential model leaves."""
        # From the maximum, a steady tremolo might be measured on its last cycle alone.
        start, end = self.rise.end, self.end - 1
        window = contour.window_between(self.curve, start, end)
        # Under the window, the final fade hardly tilts the model, which would read as a tremolo.
        _, model = contour.fit_exponential(self.curve, window)
        # A fit to the logarithm runs below a deep tremolo, and that offset would leak past 1 Hz.
        residual = self.curve - model
        residual = residual - weighted_mean(residual, window)

        low, high = contour.SLOWEST_MODULATION, contour.FASTEST_MODULATION
        count = round((high - low) / _MODULATION_STEP) + 1
        steps = torch.arange(-_STENCIL, count + _STENCIL, dtype=end.dtype, device=end.device)
        grid = low + _MODULATION_STEP * steps
        spectrum = contour.sine_amplitudes(residual, window, grid[None] / self.frame_rate)
        before, inner, after = (spectrum.narrow(1, _STENCIL + step, count) for step in (-1, 0, 1))
        highest, index = (inner * ((inner > before) & (inner >= after))).max(-1, keepdim=True)
        index = index + _STENCIL

        # A short sound's peak is wide, and so flat between adjacent points that rounding shows.
        seconds = (end - start).clamp_min(1) / self.frame_rate
        stride = (_STENCIL / seconds).clamp(1, _STENCIL).long()
        offset, amplitude = vertex(*(spectrum.gather(1, index + n * stride) for n in (-1, 0, 1)))
        frequency = grid[index] + _MODULATION_STEP * stride.to(offset.dtype) * offset
        found = (highest > _LEAST_MODULATION) & (seconds >= 1 / high)
        return found * frequency, found * amplitude * self.peak

    def attack(self) -> Tensor:
        return (self.rise.end - self.rise.start) / self.frame_rate

    def decay(self) -> Tensor:
        return (self.release_start - self.rise.end) / self.frame_rate

    def release(self) -> Tensor:
        return (self.end - self.release_start) / self.frame_rate

    def log_attack_time(self) -> Tensor:
        return ((self.rise.end - self.rise.start).clamp_min(1) / self.frame_rate).log10()

    def attack_slope(self) -> Tensor:
        return self.rise.slope * self.peak * self.frame_rate

    def decrease_slope(self) -> Tensor:
        return self._slope_between(self.rise.top, self.end - 1)

    def temporal_centroid(self) -> Tensor:
        return contour.center_of_gravity(self.curve) / self.frame_rate

    def effective_duration(self) -> Tensor:
        return contour.time_above(self.curve, contour.SUSTAIN_LEVEL) / self.frame_rate

    def modulation_frequency(self) -> Tensor:
        return self.modulation[0]

    def modulation_amplitude(self) -> Tensor:
        return self.modulation[1]

    def _slope_between(self, start: Tensor, end: Tensor) -> Tensor:
        slope, _ = contour.fit_exponential(self.curve, between(self.curve, start, end))
        return slope * self.frame_rate


class RobustEnvelopeShape(EnvelopeShape):
    """For envelopes that start at the onset. No landmark jumps when the level changes a little."""

    @remembered
    def rise(self) -> contour.Attack:
        start, end, slope = find_rise(self.curve, self.frame_rate)
        return contour.Attack(start, end, slope, top=end)

    @remembered
    def release_start(self) -> Tensor:
        return torch.maximum(self._last_fall(contour.SUSTAIN_LEVEL), self.rise.end)

    @remembered
    def end(self) -> Tensor:
        return torch.maximum(self._last_fall(_END_LEVEL), self.release_start)

    def _last_fall(self, level: float) -> Tensor:
        """The mean of the last falls through the levels within a quarter of this one."""
        to_come = highest_yet(self.curve.flip(-1))
        frames = smooth_step(2 * (to_come / level - 0.75)).sum(-1, keepdim=True)
        return (frames - 0.5).relu()


def _describe(name: str, envelope: Tensor, frame_rate: float, lengths: Lengths) -> Tensor:
    frame_rate = check_range("frame_rate", frame_rate, 2 * contour.FASTEST_MODULATION)
    batch = as_batch(envelope, lengths, axes=("frame",))
    shape = EnvelopeShape(batch.data, frame_rate, batch.lengths)
    return batch.unflatten(getattr(shape, name)()[:, 0])


def attack(envelope: Tensor, frame_rate: float, lengths: Lengths = None) -> Tensor:
    """The seconds from the start to the end of the attack, by the weakest-effort method.

    Pass an envelope (..., frame) and its frames a second, as from ``tt.TemporalEnvelope``.
    ``lengths`` counts frames. The result has shape (...).

    Example:
        >>> attack(torch.linspace(0, 1, 101), 1000)  # from a tenth of the peak to the peak
        tensor(0.0899)
    """
    return _describe("attack", envelope, frame_rate, lengths)


def decay(envelope: Tensor, frame_rate: float, lengths: Lengths = None) -> Tensor:
    """The seconds from the end of the attack to the last fall through 40 % of the peak.

    Pass an envelope (..., frame) and its frames a second, as from ``tt.TemporalEnvelope``.
    ``lengths`` counts frames. The result has shape (...).
    """
    return _describe("decay", envelope, frame_rate, lengths)


def release(envelope: Tensor, frame_rate: float, lengths: Lengths = None) -> Tensor:
    """The seconds from the last fall through 40 % of the peak to the last through 10 %.

    Pass an envelope (..., frame) and its frames a second, as from ``tt.TemporalEnvelope``.
    ``lengths`` counts frames. The result has shape (...).
    """
    return _describe("release", envelope, frame_rate, lengths)


def log_attack_time(envelope: Tensor, frame_rate: float, lengths: Lengths = None) -> Tensor:
    """The decimal logarithm of `attack` (Eq. 4), which is taken to last at least one frame.

    Pass an envelope (..., frame) and its frames a second, as from ``tt.TemporalEnvelope``.
    ``lengths`` counts frames. The result has shape (...).
    """
    return _describe("log_attack_time", envelope, frame_rate, lengths)


def attack_slope(envelope: Tensor, frame_rate: float, lengths: Lengths = None) -> Tensor:
    """The mean rise a second during the attack, with most weight at half the peak.

    Pass an envelope (..., frame) and its frames a second, as from ``tt.TemporalEnvelope``.
    ``lengths`` counts frames. The result has shape (...).
    """
    return _describe("attack_slope", envelope, frame_rate, lengths)


def decrease_slope(envelope: Tensor, frame_rate: float, lengths: Lengths = None) -> Tensor:
    """The slope of the natural logarithm from the peak down to 10 % (Eq. 5); negative in decay.

    Pass an envelope (..., frame) and its frames a second, as from ``tt.TemporalEnvelope``.
    ``lengths`` counts frames. The result has shape (...).
    """
    return _describe("decrease_slope", envelope, frame_rate, lengths)


def temporal_centroid(envelope: Tensor, frame_rate: float, lengths: Lengths = None) -> Tensor:
    """The centre of gravity in seconds, from the first to the last time above 15 % (Eq. 6).

    Pass an envelope (..., frame) and its frames a second, as from ``tt.TemporalEnvelope``.
    ``lengths`` counts frames. The result has shape (...).
    """
    return _describe("temporal_centroid", envelope, frame_rate, lengths)


def effective_duration(envelope: Tensor, frame_rate: float, lengths: Lengths = None) -> Tensor:
    """The seconds spent above 40 % of the peak.

    Pass an envelope (..., frame) and its frames a second, as from ``tt.TemporalEnvelope``.
    ``lengths`` counts frames. The result has shape (...).
    """
    return _describe("effective_duration", envelope, frame_rate, lengths)


def modulation_frequency(envelope: Tensor, frame_rate: float, lengths: Lengths = None) -> Tensor:
    """The rate of the strongest tremolo from 1 to 10 Hz after the attack, or 0 without one.

    Pass an envelope (..., frame) and its frames a second, as from ``tt.TemporalEnvelope``.
    ``lengths`` counts frames. The result has shape (...).
    """
    return _describe("modulation_frequency", envelope, frame_rate, lengths)


def modulation_amplitude(envelope: Tensor, frame_rate: float, lengths: Lengths = None) -> Tensor:
    """The amplitude of that tremolo, in the envelope's unit: its depth times the mean level.

    Pass an envelope (..., frame) and its frames a second, as from ``tt.TemporalEnvelope``.
    ``lengths`` counts frames. The result has shape (...).
    """
    return _describe("modulation_amplitude", envelope, frame_rate, lengths)
