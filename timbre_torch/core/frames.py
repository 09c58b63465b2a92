"""Where frames lie in time, and averaging into frames."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self, overload

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.arithmetic import matmul
from timbre_torch.core.checks import check_range
from timbre_torch.core.tiles import map_tiles


@dataclass(frozen=True)
class FrameGrid:
    """Frame n lies at sample ``n * hop``, for as long as that is inside the sound.

    The hop is a fraction, so that a frame rate holds exactly at every sample rate.
    """

    sample_rate: float
    hop: Fraction = Fraction(1)

    @classmethod
    def at(cls, sample_rate: float, frame_rate: float | None) -> Self:
        """The grid nearest to a frame rate; exact for whole rates. None keeps every sample."""
        if frame_rate is None:
            return cls(sample_rate)
        frame_rate = check_range("frame_rate", frame_rate, 1, sample_rate)
        hop = Fraction(sample_rate) / Fraction(frame_rate)
        # Frames then meet samples about once a second or more, which bounds the FFT size.
        return cls(sample_rate, hop.limit_denominator(math.ceil(frame_rate)))

    @property
    def frame_rate(self) -> float:
        return float(Fraction(self.sample_rate) / self.hop)

    def every(self, step: Fraction | int) -> Self:
        """The grid of every `step`-th frame."""
        return type(self)(self.sample_rate, self.hop * step)

    @overload
    def count(self, lengths: int) -> int: ...
    @overload
    def count(self, lengths: Tensor) -> Tensor: ...
    @overload
    def count(self, lengths: None) -> None: ...
    def count(self, lengths: Tensor | int | None) -> Tensor | int | None:
        """The number of frames in so many samples."""
        if lengths is None:
            return None
        return (lengths - 1) * self.hop.denominator // self.hop.numerator + 1


def hann_average(signal: Tensor, hop: int) -> Tensor:
    """Means under Hann windows two hops long, centred on every `hop`-th sample.

    The signal has shape (item, channel, time). The windows add up to a constant, and outside the
    signal is silence.
    """
    phase = torch.arange(hop, dtype=signal.dtype, device=signal.device) * (math.pi / 2 / hop)
    halves = torch.stack([phase.cos(), phase.sin()], dim=-1).square() / hop

    def average(tile: Tensor) -> Tensor:
        hops = F.pad(tile, (0, -tile.shape[-1] % hop)).unflatten(-1, (-1, hop))
        falling, rising = matmul(hops, halves).unbind(-1)
        return falling + F.pad(rising, (1, 0))[..., :-1]

    return map_tiles(average, signal)
