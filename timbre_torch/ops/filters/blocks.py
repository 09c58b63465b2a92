"""Overlap-save: cutting a signal into blocks that an FFT filters without wrapping round."""

import math
from dataclasses import dataclass
from typing import Self

from torch import Tensor

from timbre_torch.core.frames import FrameGrid
from timbre_torch.dsp.sizes import THREE_AN_OCTAVE, fft_size
from timbre_torch.ops.basic.cutting import cut, pieces_for, truncate
from timbre_torch.ops.running.modes import is_symbolic
from timbre_torch.ops.running.plans import shares_plans

# Blocks stop growing at this multiple of their overlap, so that cost is linear in duration.
_LONGEST_BLOCK = 16
# A graph that serves any length has blocks of this multiple.
_GRAPH_BLOCK = 3
# Batches that share their FFT plans have blocks of these multiples.
_SHARED_BLOCKS = (2, 8)


@dataclass(frozen=True)
class Blocks:
    """`count` blocks of `size`, `step` apart, each starting `lead` before the part it keeps.

    The unit is one period of the frame grid, the least span with whole numbers of samples and of
    frames. Every block therefore starts on a sample that is also a frame.
    """

    count: int
    size: int
    step: int
    lead: int

    @classmethod
    def covering(
        cls, length: int, grid: FrameGrid, reach: tuple[float, float], longest: float = math.inf
    ) -> Self:
        """The cheapest blocks, of at most `longest`, for filters that reach so far back and ahead.

        Both are in seconds.
        """
        # torch.jit.trace hands over a tensor, which would let longer sounds wrap round.
        needed, back, ahead = _in_periods(
            length if is_symbolic(length) else int(length), grid, reach
        )
        overlap, most = back + ahead, longest * grid.sample_rate / grid.period
        if is_symbolic(length):
            size = _sizes(overlap, _GRAPH_BLOCK, most)[-1]
            return cls(pieces_for(needed, size - overlap), size, size - overlap, back)
        sizes = _sizes(overlap, _LONGEST_BLOCK, most)
        if shares_plans():
            sizes = [_sizes(overlap, multiple, most)[-1] for multiple in _SHARED_BLOCKS]
        options: list[Self] = []
        for size in sizes:
            step = size - overlap
            if size >= needed + max(back, ahead):
                # One run of zeros serves as the silence both after the sound and before it.
                options.append(cls(1, size, needed, 0))
                break
            options.append(cls(-(-needed // step), size, step, back))
        costs = [one.count * one.size * math.log(one.size * grid.phases) for one in options]
        return options[costs.index(min(costs))]

    @classmethod
    def lasting(
        cls, seconds: float, length: int, grid: FrameGrid, reach: tuple[float, float]
    ) -> Self:
        """Blocks of at least so many seconds, whose size and places do not depend on `length`."""
        needed, back, ahead = _in_periods(length, grid, reach)
        least = max(seconds * grid.sample_rate / grid.period, 2 * (back + ahead))
        size = fft_size(least, THREE_AN_OCTAVE)
        step = size - back - ahead
        return cls(pieces_for(needed, step), size, step, back)

    def cut(self, signal: Tensor, grid: FrameGrid) -> Tensor:
        """(..., time) to (..., block, sample)."""
        size, step, lead = (span * grid.period for span in (self.size, self.step, self.lead))
        return cut(signal, size, step, lead, self.count)

    def join(self, blocks: Tensor, length: int) -> Tensor:
        """(..., block, point) to (..., `length`), whether the points are samples or frames."""
        period = blocks.shape[-1] // self.size
        kept = blocks.narrow(-1, self.lead * period, self.step * period)
        return truncate(kept.flatten(-2), length)


def _sizes(overlap: int, multiple: int, most: float) -> list[int]:
    """Ascending, to the first that is a `multiple` of the overlap, or the last within `most`."""
    sizes = [fft_size(overlap + 1, THREE_AN_OCTAVE)]
    while sizes[-1] < multiple * overlap and fft_size(sizes[-1] + 1, THREE_AN_OCTAVE) <= most:
        sizes.append(fft_size(sizes[-1] + 1, THREE_AN_OCTAVE))
    return sizes


def _in_periods(length: int, grid: FrameGrid, reach: tuple[float, float]) -> tuple[int, int, int]:
    back, ahead = (math.ceil(seconds * grid.sample_rate / grid.period) for seconds in reach)
    return (length + grid.period - 1) // grid.period, back, ahead
