"""Zwicker's loudness, as ISO 532-1:2017 defines it."""

from fractions import Fraction
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_full_scale
from timbre_torch.core.frames import Context, FrameGrid
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import time_mean, zero_padding
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.decisions import with_gradient
from timbre_torch.psychoacoustics.level import pascals_at_full_scale
from timbre_torch.psychoacoustics.loudness.bands import BANDS, ThirdOctaves
from timbre_torch.psychoacoustics.loudness.critical_bands import CoreLoudness
from timbre_torch.psychoacoustics.loudness.pattern import BARKS, Pattern

FRAME_RATE = 500
_STEPS = 4  # of the recursions, in each frame
_TIME_CONSTANTS, _FAST_SHARE = (0.0035, 0.07), 0.47
_SHORTEST, _LONGEST = (0.001, 0.02), (0.01, 0.085)  # longer ones would widen the context
_FADED = 1e-5  # sone, where the smoothing's endless tail is cut


class LoudnessOutput(NamedTuple):
    """Loudness over time. For stationary loudness, the axis of frames is left out.

    Attributes:
        sone: (..., frame), in sone. Twice the number sounds twice as loud. A tone of 1 kHz at 40 dB
            SPL has 1 sone.
        phon: (..., frame), in phon. The level in dB SPL of an equally loud tone of 1 kHz. Silence
            gives 2.8.
        specific: (..., 240, frame), in sone/Bark. The loudness along the critical bands, from 0.1
            to 24 Bark.
    """

    sone: Tensor
    phon: Tensor
    specific: Tensor


class Loudness(FramedLayer):
    """How loud a sound is, by Zwicker's method (ISO 532-1:2017).

    The power in each critical band gives a loudness that grows with its fourth root, decays slowly
    after a sound, and spreads to higher bands. The area under that pattern, smoothed over time, is
    the loudness. `stationary` gives one number for a steady sound.

    Args:
        sample_rate: Of the waveform, in hertz.
        full_scale_db: The level in dB SPL of a waveform whose RMS is 1. Without it, samples are
            taken to be pascals, which is 94 dB.
        field: ``"free"`` for sound from the front, or ``"diffuse"`` for sound from all sides.
        trainable: Learn the ear's transmission, the thresholds, the exponent and the smoothing.

    Shape:
        Waveform (..., time) to a `LoudnessOutput`, with 500 frames a second.

    Example:
        >>> tone = 0.02 * 2**0.5 * torch.sin(2 * torch.pi * 1000 * torch.arange(16000) / 16000)
        >>> loudness = Loudness(16000)
        >>> loudness(tone).specific.shape
        torch.Size([240, 500])
        >>> round(loudness.stationary(tone).phon.item())
        60
    """

    barks: Tensor
    """(240,): the positions of the specific loudness, in Bark."""

    def __init__(
        self,
        sample_rate: float,
        *,
        full_scale_db: float | None = None,
        field: str = "free",
        trainable: bool = False,
    ) -> None:
        super().__init__(FrameGrid.at(check_audio_rate(sample_rate), FRAME_RATE))
        self.full_scale_db, self.field = check_full_scale(full_scale_db), field
        self._power_unit = (pascals_at_full_scale(full_scale_db) / 20e-6) ** 2
        self.bands = ThirdOctaves(self.grid.every(Fraction(1, _STEPS)))
        self.core = CoreLoudness(field=field, trainable=trainable)
        self.pattern = Pattern()
        self.time_constants = Quantity(
            _TIME_CONSTANTS, _SHORTEST, _LONGEST, trainable=trainable, unit="s"
        )
        self.register_constant("barks", BARKS)

    @property
    def context(self) -> Context:
        # The lowest band's ringing outlasts the decay and the smoothing that follow it.
        return self.bands.context

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> LoudnessOutput:
        batch = as_batch(waveform, lengths)
        return LoudnessOutput(*map(batch.unflatten, self._analyse(batch.data, batch.lengths)))

    def stationary(self, waveform: Tensor, lengths: Lengths = None) -> LoudnessOutput:
        """The loudness (...) of each sound's mean spectrum. Silence within a sound lowers it."""
        batch = as_batch(waveform, lengths)
        output = self._stationary(self._mean_power(batch.data, batch.lengths))
        return LoudnessOutput(*(batch.unflatten(self._with_unused_parameters(x)) for x in output))

    def from_levels(self, levels: Tensor) -> LoudnessOutput:
        """Stationary loudness from third-octave levels (..., 28) in dB SPL, 25 Hz to 12.5 kHz."""
        batch = as_batch(levels, None, axes=("band",), in_decibels=True)
        if levels.shape[-1] != BANDS:
            raise ValueError(
                f"levels must hold the {BANDS} third octaves from 25 Hz to 12.5 kHz, "
                f"got {levels.shape[-1]}"
            )
        return LoudnessOutput(*map(batch.unflatten, self._stationary(10 ** (batch.data / 10))))

    @ops.itemwise
    def _analyse(self, waveform: Tensor, lengths: Tensor | None) -> LoudnessOutput:
        sone, specific = self._over_time(self._powers(waveform, lengths)[0], with_pattern=True)
        counts = self.grid.count(lengths)
        return LoudnessOutput(*(zero_padding(x, counts) for x in (sone, phon_of(sone), specific)))

    def _powers(self, waveform: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor]:
        """Smoothed and plain, (item, band, step) in units of (20 µPa)², and zero past the end."""
        self.time_constants(waveform)  # which checks the device
        steps = self.bands.grid.count(lengths)
        smoothed, plain = (zero_padding(self._power_unit * x, steps) for x in self.bands(waveform))
        return smoothed, plain

    @ops.itemwise
    def _mean_power(self, waveform: Tensor, lengths: Tensor | None) -> Tensor:
        return time_mean(self._powers(waveform, lengths)[1], self.bands.grid.count(lengths))

    def _stationary(self, power: Tensor) -> LoudnessOutput:
        area, specific = self.pattern(self.core(power[..., None]), 1)
        sone = self._rousable(area, power[..., None])[:, 0]
        return LoudnessOutput(sone, phon_of(sone), specific[..., 0])

    def _over_time(self, power: Tensor, *, with_pattern: bool) -> tuple[Tensor, Tensor]:
        """Loudness and specific loudness from smoothed powers. Both ring past an item's end."""
        core = ops.slow_decay(self.core(power))
        area, specific = self.pattern(core, _STEPS if with_pattern else 0)
        rate = _STEPS * self.frame_rate
        slowest = 1 / (rate * max(_LONGEST))
        decay = 1 / (rate * self.time_constants(power))
        # The standard joins the steps by straight lines, whose means these are.
        area = (area + F.pad(area, (1, 0))[:, :-1]) / 2
        fast, slow = ops.smooth(torch.stack([area, area], 1), decay, slowest).unbind(1)
        frames = torch.arange(0, power.shape[-1], _STEPS, device=power.device)
        sone = F.threshold(torch.lerp(slow, fast, _FAST_SHARE)[:, frames], _FADED, 0.0)
        return self._rousable(sone, power[..., frames]), specific

    def _rousable(self, sone: Tensor, power: Tensor) -> Tensor:
        """Give an item that is inaudible throughout a gradient that leads to the threshold."""
        if not torch.is_grad_enabled():
            return sone
        is_inaudible = sone.detach().amax(-1, keepdim=True) <= 0
        return with_gradient(sone, sone + is_inaudible * self.core.faint_loudness(power))


def phon_of(sone: Tensor) -> Tensor:
    return torch.where(sone < 1, 40 * (sone + 0.0005) ** 0.35, 40 + 10 * sone.clamp_min(1).log2())
