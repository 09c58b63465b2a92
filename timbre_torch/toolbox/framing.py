"""Cutting a waveform into frames, and their power spectra."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike
from torch import Tensor

from timbre_torch.core.arithmetic import TINY, squared_modulus
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import zero_padding
from timbre_torch.core.quantity import Quantity

WINDOW = 0.0232
HOP = 0.0058


@dataclass(frozen=True)
class Framing(FrameGrid):
    """A grid with a whole hop, on which a frame needs so many samples from its time onwards.

    Every sound has at least one frame.
    """

    needs: int = 1

    @classmethod
    def spaced(cls, sample_rate: float, seconds: float, needs: int = 1) -> Self:
        return cls(sample_rate, Fraction(max(1, round(seconds * sample_rate))), needs)

    def count(self, lengths: Any) -> Any:
        if lengths is None:
            return None
        spare = lengths - self.needs
        spare = spare.clamp_min(0) if isinstance(spare, Tensor) else max(spare, 0)
        return spare // self.hop.numerator + 1


def constant(values: ArrayLike) -> Quantity:
    """A table that, when called with the input, checks its device and takes its precision."""
    return Quantity(values, -math.inf, math.inf, trainable=False)


def power_of_two(least: float) -> int:
    return 1 << math.ceil(math.log2(least))


def cut(signal: Tensor, size: int, hop: int, lead: int, count: int) -> Tensor:
    """A view (..., frame, sample) of frames that start `lead` samples before each hop."""
    tail = (count - 1) * hop + size - lead - signal.shape[-1]
    return F.pad(signal, (lead, max(tail, 0))).unfold(-1, size, hop)[..., :count, :]


def power_spectra(frames: Tensor, window: Tensor, size: int) -> Tensor:
    """Real or analytic frames (item, frame, sample) to powers (item, frame, size / 2 + 1)."""
    if frames.is_complex():
        return squared_modulus(torch.fft.fft(frames * window, size)[..., : size // 2 + 1])
    return squared_modulus(torch.fft.rfft(frames * window, size))


def energy_scale(window: Tensor, size: int) -> Tensor:
    """The gain of a window under which a sine's powers add up to its squared amplitude."""
    return 2 * (size * window.square().sum()).rsqrt()


def root(power: Tensor) -> Tensor:
    """The square root, with a gradient of 0 at 0, and quick enough for whole spectrograms."""
    if not power.requires_grad:
        return power.sqrt()
    return F.threshold(power.clamp_min(TINY).sqrt(), 2 * math.sqrt(TINY), 0.0)


def time_last(frames: Tensor, grid: FrameGrid, lengths: Tensor | None) -> Tensor:
    """(item, frame, value) to (item, value, frame), zero past each item's end."""
    if lengths is not None:
        valid = zero_padding(frames.new_ones(frames.shape[:2]), grid.count(lengths))
        frames = frames * valid[..., None]
    return frames.mT
