"""The Toolbox's grids of frames, and the scale of their spectra."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import zero_padded_frames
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
        spare = spare.clamp_min(0) if isinstance(spare, Tensor) else torch.sym_max(spare, 0)
        return spare // self.period + 1


def constant(values: ArrayLike) -> Quantity:
    """A table that, when called with the input, checks its device and takes its precision."""
    return Quantity(values, -math.inf, math.inf, trainable=False)


def energy_scale(window: Tensor, size: int) -> Tensor:
    """The gain of a window under which a sine's powers add up to its squared amplitude."""
    return 2 * (size * window.square().sum()).rsqrt()


def time_last(frames: Tensor, grid: FrameGrid, lengths: Tensor | None) -> Tensor:
    """(item, frame, value) to (item, value, frame), zero past each item's end."""
    return zero_padded_frames(frames, grid.count(lengths)).mT
