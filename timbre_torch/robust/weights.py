"""How much each frame of a sound counts.

A frame counts once it holds sound. The first moments count most, because they are what two
recordings of a note share: how long it is held, and where it is cut, is up to whoever made them.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.lengths import lengths_of
from timbre_torch.dsp.arithmetic import peak, smooth_step
from timbre_torch.dsp.interpolation import interpolate_cubic

FLOOR_DB = 60
"""What lies so far below a sound's strongest part is ignored."""
_EARLY = 0.5  # seconds
_HOP = 0.01  # seconds
_SILENT_DB, _SOUNDING_DB = -40, -25


def emphasis(count: int, frame_rate: float, like: Tensor) -> Tensor:
    """(frame,): 1 at the onset. Even in an endless sound, half of its sum is in the first 0.5 s."""
    times = torch.arange(count, dtype=like.dtype, device=like.device) / frame_rate
    return (1 + times / _EARLY).square().reciprocal()


class Presence(NamedTuple):
    """The course of the level of sounds (item, time) that start at their onset."""

    power: Tensor
    """(item, step), over that of the loudest step."""
    hop: int
    sample_rate: float
    lengths: Tensor
    amplitude: Tensor
    """(item, 1): of a sine with the power of the loudest step."""

    @classmethod
    def of(cls, waveform: Tensor, lengths: Tensor | None, sample_rate: float) -> Self:
        hop, loudest = round(_HOP * sample_rate), peak(waveform.detach().abs())
        count = (waveform.shape[-1] + hop - 1) // hop + 1
        power = ops.hann_average((waveform / loudest).square()[:, None], hop, count)[:, 0]
        top = peak(power)
        return cls(
            power / top, hop, sample_rate, lengths_of(waveform, lengths), (2 * top).sqrt() * loudest
        )

    def gate(self, frame_rate: float, count: int) -> Tensor:
        """(item, frame): 1 where a frame holds sound, falling smoothly to 0 where it is silent."""
        frames = torch.arange(count, dtype=self.power.dtype, device=self.power.device)
        steps = (frames * (self.sample_rate / frame_rate / self.hop)).expand(
            self.power.shape[0], -1
        )
        ends = self.lengths[:, None]
        power = interpolate_cubic(self.power, steps, (ends + self.hop - 1) // self.hop)
        decibels = 10 * power.clamp_min(1e-10).log10()
        gate = smooth_step((decibels - _SILENT_DB) / (_SOUNDING_DB - _SILENT_DB))
        remaining = (ends.to(steps.dtype) / self.hop - steps).clamp(0, 1)
        return gate * remaining

    def weights(self, frame_rate: float, count: int) -> Tensor:
        """(item, frame): the `gate` times the `emphasis`."""
        return self.gate(frame_rate, count) * emphasis(count, frame_rate, self.power)
