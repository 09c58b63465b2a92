"""Arithmetic whose value and gradient stay finite at zero."""

import torch
from torch import Tensor

# Less than this counts as zero. Its reciprocal leaves room for a gradient in float32.
TINY = 1e-30


def safe_power(base: Tensor, exponent: Tensor | float) -> Tensor:
    """``base ** exponent`` for a base that is not negative; at zero, value and gradient are 0."""
    zero = base <= TINY
    return (base.masked_fill(zero, 1.0) ** exponent).masked_fill(zero, 0.0)


def safe_sqrt(value: Tensor) -> Tensor:
    return safe_power(value, 0.5)


def nonzero(scale: Tensor) -> Tensor:
    """A scale to divide by: 1 in place of 0, so that silence stays silence."""
    return scale.masked_fill(scale <= TINY, 1.0)


def peak(values: Tensor, dims: int = 1) -> Tensor:
    """The maximum over the last `dims` dimensions, ready to divide `values` by."""
    return nonzero(values.amax(tuple(range(-dims, 0)), keepdim=True))


def squared_modulus(signal: Tensor) -> Tensor:
    """``abs(signal) ** 2`` of a complex signal, without the slow root."""
    squares = torch.view_as_real(signal.resolve_conj()).square()
    real, imaginary = squares.unbind(-1)
    return real + imaginary


def gated_root(power: Tensor, exponent: Tensor | float, floor: float) -> Tensor:
    """``sqrt(power) ** exponent``, fading smoothly to zero where ``sqrt(power) < floor``.

    A bare root has an infinite slope at zero, and lifts rounding noise into view.
    """
    lifted = power + floor**2
    if isinstance(exponent, float) and exponent == 0.5:
        inverse = lifted.rsqrt()  # three times as fast as the general power
        return power * inverse * inverse.sqrt()
    return power * lifted ** (exponent / 2 - 1)


def matmul(left: Tensor, right: Tensor) -> Tensor:
    """A matrix product that autocast does not lower to half precision."""
    device = left.device.type
    if torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device):
        with torch.autocast(device, enabled=False):
            return left @ right
    return left @ right


def smooth_step(position: Tensor) -> Tensor:
    """0 up to position 0 and 1 from position 1, with two continuous derivatives."""
    x = position.clamp(0, 1)
    return x.square() * x * (10 + x * (6 * x - 15))
