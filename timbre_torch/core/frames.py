"""Where frames lie in time."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple, Self, TypeVar, overload

from torch import Tensor

from timbre_torch.core.checks import check_range

Count = TypeVar("Count", int, Tensor)


class Context(NamedTuple):
    """The seconds of input before and after a frame that can change it. Either may be infinite."""

    before: float
    after: float

    @classmethod
    def chain(cls, *stages: tuple[float, float]) -> Self:
        """The context of stages that follow each other."""
        return cls(sum(stage[0] for stage in stages), sum(stage[1] for stage in stages))


WHOLE_ITEM = Context(math.inf, math.inf)


@dataclass(frozen=True)
class FrameGrid:
    """Frame n lies at sample ``n * hop``, for as long as that is inside the sound.

    The hop is a fraction, so that a frame rate holds exactly at every sample rate.
    """

    sample_rate: float
    hop: Fraction = Fraction(1)
    # Plain numbers for `forward`, since a compiler cannot follow arithmetic on fractions.
    period: int = field(init=False, repr=False)
    """The fewest samples that hold a whole number of hops."""
    phases: int = field(init=False, repr=False)
    """That number."""
    frame_rate: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", self.hop.numerator)
        object.__setattr__(self, "phases", self.hop.denominator)
        object.__setattr__(self, "frame_rate", float(Fraction(self.sample_rate) / self.hop))

    @classmethod
    def at(cls, sample_rate: float, frame_rate: float | None) -> Self:
        """The grid nearest to a frame rate; exact for whole rates. None keeps every sample."""
        if frame_rate is None:
            return cls(sample_rate)
        frame_rate = check_range("frame_rate", frame_rate, 1, sample_rate)
        hop = Fraction(sample_rate) / Fraction(frame_rate)
        # Frames then meet samples about once a second or more, which bounds the FFT size.
        return cls(sample_rate, hop.limit_denominator(math.ceil(frame_rate)))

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
        return (lengths - 1) * self.phases // self.period + 1

    def count_points(self, lengths: Count, points: int | None) -> Count:
        """The same at so many points a frame. None stands for every sample."""
        if points is None:
            return lengths
        return (lengths - 1) * (self.phases * points) // self.period + 1


@dataclass(frozen=True)
class CenteredGrid(FrameGrid):
    """As a centred spectrogram has it: a sound of whole hops also has a frame at its very end."""

    def count(self, lengths: Any) -> Any:
        return None if lengths is None else lengths * self.phases // self.period + 1
