"""Roots that fade to zero at a floor.

A bare root has an infinite slope at zero, and lifts rounding noise into view.
"""

import math

import torch
from torch import Tensor

from timbre_torch.ops.basic.elementwise import add_floor
from timbre_torch.ops.running.pullback import with_pullback

_BITS_PER_NAT = 1 / math.log(2)


def offset_power(values: Tensor, offset: Tensor, exponent: Tensor) -> Tensor:
    """``(values + offset) ** exponent - offset ** exponent``: 0 at 0, with a finite slope there."""
    lifted = torch.exp(exponent * torch.log(values + offset))
    return lifted - torch.exp(exponent * torch.log(offset))


def gated_root(
    power: Tensor, exponent: Tensor | float, floor: float, unit: Tensor | None = None
) -> Tensor:
    """``sqrt(power) ** exponent``, fading smoothly to zero where ``sqrt(power / unit) < floor``."""

    def value(power: Tensor, unit: Tensor, learned: Tensor | None = None) -> Tensor:
        root = exponent if learned is None else learned
        share = power / unit
        return share * _gain(add_floor(share, floor**2), root) * unit ** (root / 2)

    def pullback(
        slope: Tensor, power: Tensor, unit: Tensor, learned: Tensor | None = None
    ) -> list[Tensor | None]:
        root = exponent if learned is None else learned
        share, scale, bend = power / unit, unit ** (root / 2), root / 2 - 1
        lifted = share + floor**2
        logarithm = None if learned is None else lifted.log()
        weighted = slope * _gain(lifted, root, logarithm)
        result = weighted * share
        curved = result / lifted
        slopes: list[Tensor | None] = [
            (weighted + bend * curved) * (scale / unit),
            curved.sum_to_size(unit.shape) * (bend * floor**2) * (scale / unit),
        ]
        if logarithm is not None:
            total = (result * logarithm).sum_to_size(unit.shape)
            slopes.append(((total + result.sum_to_size(unit.shape) * unit.log()) * scale).sum() / 2)
        return slopes

    unit = power.new_ones(()) if unit is None else unit
    learned = [exponent] if isinstance(exponent, Tensor) else []
    return with_pullback(value, pullback, power, unit, *learned)


def _gain(lifted: Tensor, root: Tensor | float, logarithm: Tensor | None = None) -> Tensor:
    """``lifted ** (root / 2 - 1)``, in ways that are three to seven times as quick on a CPU."""
    if not lifted.is_cpu:  # there, passes over memory cost more than arithmetic
        return lifted ** (root / 2 - 1)
    if isinstance(root, Tensor) or root not in (0.5, 1):
        logarithm = lifted.log() if logarithm is None else logarithm
        return torch.exp2(logarithm * ((root / 2 - 1) * _BITS_PER_NAT))
    inverse = lifted.rsqrt()
    return inverse if root == 1 else inverse / inverse.rsqrt()
