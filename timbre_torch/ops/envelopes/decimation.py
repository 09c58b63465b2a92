"""Lowering the rate of envelopes of which only slow modulations are wanted."""

import torch
from torch import Tensor

from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.ops.basic.cutting import in_blocks, overlap_add
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.tables import cached_tables
from timbre_torch.ops.running.tiles import by_tiles

ORDER = 6  # hops that a spline spans
LEAD = ORDER // 2 - 1


@fused("decimation")
@by_tiles()
def spline_average(signal: Tensor, hop: int) -> Tensor:
    """Means under B-splines, centred on every `hop`-th sample from ``-LEAD * hop`` on.

    They go on for as long as a spline touches the signal (item, channel, time). Of what would alias
    to a tenth of the new rate, 2e-6 is left.
    """
    parts = matmul(in_blocks(signal, hop), spline_pieces(hop, signal).mT)
    return overlap_add(parts, 1, 0, parts.shape[-2] + ORDER - 1)


def spline_gain(frequencies: Tensor, hop: int, sample_rate: float) -> Tensor:
    return (
        torch.sinc(frequencies * (hop / sample_rate)) / torch.sinc(frequencies / sample_rate)
    ) ** ORDER


def spline_pieces(hop: int, like: Tensor) -> Tensor:
    """(k, sample): what hop n of the signal is weighted by in mean n + k."""
    return cached_tables(_pieces, like, hop)[0]


def _pieces(like: Tensor, hop: int) -> list[Tensor]:
    """Six boxes of one hop, convolved. Each tap is counted from its nearer end."""
    taps = torch.arange(ORDER * hop, dtype=like.dtype, device=like.device)
    inside = 3 * hop - (taps - 3 * hop).abs()
    x = torch.stack([inside, inside - hop, inside - 2 * hop]).relu()
    outer, middle, inner = x * (x.square() - 1) * (x.square() - 4)
    return [((outer - 6 * middle + 15 * inner) / (120.0 * hop**6)).view(ORDER, hop).flip(0)]
