"""Levels, and soft thresholds on them, for maps (item, channel, frame)."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import smooth_step
from timbre_torch.ops.running.kernels import fused

DB_PER_LOG = 10 / math.log(10)
# The clamp keeps the gate's tails clear of slow subnormal numbers.
STEEPEST = 25


@fused("maps.gates")
def level_above(power: Tensor, floor: Tensor, lead: int) -> Tensor:
    """The dB by which ``power + floor`` exceeds `floor` (item, channel, 1).

    So many silent frames `lead` the result.
    """
    return DB_PER_LOG * (F.pad(power / floor, (lead, 0)) + 1).log()


@fused("maps.gates")
def fade_in(levels: Tensor, width: float) -> Tensor:
    """A smooth rise from 0 at level 0 to 1 at `width`."""
    return smooth_step(levels / width)


@fused("maps.gates")
def gated_sums(
    maps: tuple[Tensor, Tensor], weights: tuple[Tensor, ...], midpoint: Tensor, slope: Tensor
) -> Tensor:
    """(item, weighting, channel, 4): the weights, summed over time behind sigmoid gates.

    The four gates are open where the first map is high, where the second is, where neither is, and
    everywhere. They are half open at `midpoint`, and have `slope` there.
    """
    first, second = (((x - midpoint) * (4 * slope)).clamp(-STEEPEST, STEEPEST) for x in maps)
    # 1 - sigmoid would round a small share away.
    gates = first.sigmoid(), second.sigmoid(), (-first).sigmoid() * (-second).sigmoid()
    sums = [
        torch.stack([*((gate * weight).sum(-1) for gate in gates), weight.sum(-1)], -1)
        for weight in weights
    ]
    return torch.stack(sums, 1)
