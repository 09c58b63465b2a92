"""Averaging into frames."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import matmul, safe_sqrt
from timbre_torch.ops.basic.cutting import in_blocks, truncate
from timbre_torch.ops.basic.elementwise import sum_of_squares
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.tables import cached_tables
from timbre_torch.ops.running.tiles import by_items, by_tiles


@fused("hair_cells")
@by_tiles()
def hann_average(
    signal: Tensor, hop: int, count: int | None = None, squared: bool = False
) -> Tensor:
    """Means under Hann windows two hops long, centred on every `hop`-th sample.

    The signal has shape (item, channel, time). The windows add up to a constant, and outside the
    signal is silence. By default the means are those centred inside it; `count` may ask for up
    to two more. With `squared`, they are mean squares.
    """
    halves = hann_halves(hop, signal)
    count = (signal.shape[-1] + hop - 1) // hop if count is None else count
    hops = in_blocks(signal.square() if squared else signal, hop)
    # With the short factor on the left, the product is twice as quick.
    falling, rising = matmul(halves, hops.reshape(-1, hop).T).view(2, *hops.shape[:-1]).unbind()
    return truncate(F.pad(falling, (0, 2)) + F.pad(rising, (1, 1)), count)


@fused("hair_cells")
def channel_energy(signal: Tensor) -> Tensor:
    """(item, channel, time) to the sum of squares over time."""
    return sum_of_squares(signal)


def hann_halves(hop: int, like: Tensor) -> Tensor:
    """(2, `hop`): the falling and the rising half of a window whose sum is 1."""
    return cached_tables(_halves, like, hop)[0]


def _halves(like: Tensor, hop: int) -> list[Tensor]:
    phase = torch.arange(2 * hop, dtype=like.dtype, device=like.device) * (math.pi / 2 / hop)
    return [(phase.cos().square() / hop).view(2, hop)]


@by_items()
def mean_modulus(power: Tensor, hop: int) -> Tensor:
    """The `hann_average` of the root of `power` (item, time)."""
    return hann_average(safe_sqrt(power)[:, None], hop)[:, 0]
