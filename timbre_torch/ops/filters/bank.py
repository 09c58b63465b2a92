"""A bank of filters, given by its frequency responses, read at the times of frames."""

import torch
from torch import Tensor

from timbre_torch.core.bank import Filters
from timbre_torch.core.frames import FrameGrid
from timbre_torch.ops.basic.elementwise import squared_modulus
from timbre_torch.ops.filters.plan import FilterPlan
from timbre_torch.ops.running.kernels import fused

# The narrowest edge that leaves 26 Hz untouched and 2e-7 at 0 Hz, and how long it rings to 1e-6.
_EDGE_MIDDLE, _EDGE_WIDTH = 13.0, 3.6
EDGE_REACH = 0.33
# In seconds, for filters with such edges. It takes a note of three seconds whole.
EDGE_BLOCK = 4.0


def edge_taper(distance: Tensor) -> Tensor:
    """A smooth rise from 0 to 1 with the distance in hertz from 0 Hz or from Nyquist.

    A filter that is simply cut there has a step, and so an endless impulse response.
    """
    return torch.erfc(((_EDGE_MIDDLE - distance) / _EDGE_WIDTH).clamp(-6, 6)) / 2


def filter_bank(
    signal: Tensor, lengths: Tensor | None, filters: Filters, grid: FrameGrid, power: bool = False
) -> Tensor:
    """Real (item, time) to complex (item, filter, frame), or with `power` to squared moduli."""
    if power:
        return _band_power(signal, lengths, filters, grid)
    return FilterPlan(filters, grid, signal)(signal, lengths)


@fused("band_power")
def _band_power(
    signal: Tensor, lengths: Tensor | None, filters: Filters, grid: FrameGrid
) -> Tensor:
    return FilterPlan(filters, grid, signal)(signal, lengths, squared_modulus)


def analytic_power(signal: Tensor, lengths: Tensor | None, grid: FrameGrid) -> Tensor:
    """The squared envelope (item, frame), without the 20 Hz nearest to 0 Hz and to Nyquist."""
    nyquist = grid.sample_rate / 2
    reach = EDGE_REACH, EDGE_REACH
    all_pass = Filters(_all_pass, (nyquist,), ((0, nyquist),), reach, longest_block=EDGE_BLOCK)
    return filter_bank(signal, lengths, all_pass, grid, power=True)[:, 0]


def _all_pass(frequencies: Tensor, _: slice, nyquist: float) -> Tensor:
    return edge_taper(torch.minimum(frequencies, nyquist - frequencies))[None]
