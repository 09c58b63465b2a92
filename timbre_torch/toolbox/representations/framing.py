"""Cutting a waveform into frames, and their power spectra."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import zero_padding
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import squared_modulus
from timbre_torch.ops.basic import fourier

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
        spare = spare.clamp_min(0) if isinstance(spare, Tensor) else torch.sym_max(spare, 0)
        return spare // self.period + 1


def constant(values: ArrayLike) -> Quantity:
    """A table that, when called with the input, checks its device and takes its precision."""
    return Quantity(values, -math.inf, math.inf, trainable=False)


def power_of_two(least: float) -> int:
    """By comparisons, so that a compiled graph serves a whole octave of sizes."""
    size = 1
    while size < least:
        size *= 2
    return size


def spectra(frames: Tensor, window: Tensor, size: int) -> Tensor:
    """Real or analytic frames (item, frame, sample) to complex (item, frame, size / 2 + 1)."""
    if frames.is_complex():
        return fourier.fft(frames * window, size)[..., : size // 2 + 1]
    return fourier.rfft(frames * window, size)


def power_spectra(frames: Tensor, window: Tensor, size: int) -> Tensor:
    return squared_modulus(spectra(frames, window, size))


def energy_scale(window: Tensor, size: int) -> Tensor:
    """The gain of a window under which a sine's powers add up to its squared amplitude."""
    return 2 * (size * window.square().sum()).rsqrt()


def time_last(frames: Tensor, grid: FrameGrid, lengths: Tensor | None) -> Tensor:
    """(item, frame, value) to (item, value, frame), zero past each item's end."""
    if lengths is not None:
        valid = zero_padding(frames.new_ones(frames.shape[:2]), grid.count(lengths))
        frames = frames * valid[..., None]
    return frames.mT
