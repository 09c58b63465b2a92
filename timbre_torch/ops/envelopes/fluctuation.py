"""Intensity, and the factors of roughness that come from the waveform of its fluctuation.

Signals are (item, channel, time), and a fluctuation is zero past its item's `counts`. Equation
numbers are those of Adeli et al.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.lengths import lengths_of, padding_weights
from timbre_torch.ops.basic.elementwise import add_floor, sum_of_squares
from timbre_torch.ops.envelopes.averaging import hann_average
from timbre_torch.ops.envelopes.windows import between_steps
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.tiles import by_tiles

# Smaller levels and slopes than these are rounding noise in float32.
LEVEL_FLOOR = 1e-5
SLOPE_FLOOR = 1e-4


@fused("fluctuation")
@by_tiles()
def mean_intensity(envelopes: Tensor, loudest: Tensor, hop: int, count: int) -> Tensor:
    """The `hann_average` of ``(envelopes / loudest) ** 4``."""
    return hann_average((envelopes / loudest) ** 4, hop, count)


@fused("fluctuation")
@by_tiles()
def intensity(envelopes: Tensor, gains: Tensor, fade: Tensor, hop: int) -> Tensor:
    """``(envelopes * gains * fade) ** 4``, where the gains are given at every `hop`-th sample.

    `fade` has shape (item, 1, time), and gets no gradient.
    """
    return (envelopes * between_steps(gains, hop, envelopes.shape[-1]) * fade.detach()) ** 4


def fluctuation_factors(
    fluctuation: Tensor, counts: Tensor | None, step: int
) -> tuple[Tensor, Tensor]:
    """The shape W (Eq. 16), and Pearson's r with the channels `step` below and above (Eq. 14, 15).

    W is above 1 for fast rises with slow decays. The correlations have shape (item, channel, 2),
    and a missing or constant neighbour gives 0.
    """
    sums = _fluctuation_sums(fluctuation, counts, step)
    mean, square, product, net_rise = (
        sums / lengths_of(fluctuation, counts)[:, None, None]
    ).unbind(-1)

    def of_lower(values: Tensor, missing: float) -> Tensor:
        return F.pad(values, (step, 0), value=missing)[:, :-step]

    deviation = add_floor((square - mean.square()).clamp_min(0), LEVEL_FLOOR**2).sqrt()
    below = (product - mean * of_lower(mean, 0.0)) / (deviation * of_lower(deviation, 1.0))
    shape = torch.exp(-net_rise / 4)  # the net rise is 2 T/N - 1
    return shape, torch.stack([below, F.pad(below, (0, step))[:, step:]], dim=-1)


@fused("fluctuation")
def _fluctuation_sums(fluctuation: Tensor, counts: Tensor | None, step: int) -> Tensor:
    """(item, channel, 4): of values, squares, products with `step` below, and the net rise."""
    valid = None if counts is None else padding_weights(fluctuation, counts)
    products = (fluctuation[:, step:] * fluctuation[:, :-step]).sum(-1)
    products = F.pad(products, (min(step, fluctuation.shape[1]), 0))
    sums = fluctuation.sum(-1), sum_of_squares(fluctuation), products, _net_rise(fluctuation, valid)
    return torch.stack(sums, dim=-1)


@by_tiles()
def _net_rise(fluctuation: Tensor, valid: Tensor | None) -> Tensor:
    each = _rising(fluctuation)
    return (each if valid is None else each * valid[..., 2:]).sum(-1)


def _rising(fluctuation: Tensor) -> Tensor:
    """The time spent rising less that spent falling, round each sample but the first and last.

    The rise time T is measured between the interpolated zeros of the slope. Counting samples
    would leave no gradient, and would let rounding noise decide wherever the envelope is flat.
    Flat stretches count as half rising.
    """
    slope = fluctuation.diff()
    size = add_floor(slope.square(), SLOPE_FLOOR**2).sqrt()
    return (slope[..., 1:] + slope[..., :-1]) / (size[..., 1:] + size[..., :-1])
