"""Arithmetic whose value and gradient stay finite at zero."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.ops.running.modes import is_for_onnx, wants_gradient
from timbre_torch.ops.running.pullback import with_pullback

# Less than this counts as zero. Its reciprocal leaves room for a gradient in float32.
TINY = 1e-30


def finest_precision(device: torch.device) -> torch.dtype:
    """float64, except on Apple's GPUs, which lack it."""
    return torch.float32 if device.type == "mps" else torch.float64


def real_type(dtype: torch.dtype) -> torch.dtype:
    """``dtype.to_real()``, in a form that a compiler can follow."""
    return {torch.complex64: torch.float32, torch.complex128: torch.float64}.get(dtype, dtype)


def safe_power(base: Tensor, exponent: Tensor | float) -> Tensor:
    """``base ** exponent`` for a base that is not negative; at zero, value and gradient are 0."""
    return nonzero(base) ** exponent * F.threshold(base.detach(), TINY, 0.0).sign()


def safe_sqrt(value: Tensor) -> Tensor:
    """As `safe_power`, and quick enough for whole spectrograms."""
    if not wants_gradient(value):
        return F.threshold(value, TINY, 0.0).sqrt()
    return F.threshold(F.threshold(value, TINY, TINY / 16).sqrt(), math.sqrt(TINY) / 2, 0.0)


def nonzero(scale: Tensor) -> Tensor:
    """A scale to divide by: 1 in place of 0, so that silence stays silence."""
    return F.threshold(scale, TINY, 1.0)


def lift(values: Tensor, floor: float) -> Tensor:
    """``values + floor``. ONNX's optimiser would drop a lone number up to 1e-8 as a zero."""
    return values + (values.new_full((1,), floor) if is_for_onnx() else floor)


def peak(values: Tensor, dims: int = 1) -> Tensor:
    """The maximum over the last one or two dimensions, ready to divide `values` by."""
    if dims == 2 and wants_gradient(values):
        # The backward pass of a maximum is slow, so it gets only the row that holds it.
        row = values.detach().amax(-1, keepdim=True).argmax(-2, keepdim=True)
        values = values.gather(-2, row.expand(*row.shape[:-1], values.shape[-1]))
    return nonzero(values.amax(tuple(range(-dims, 0)), keepdim=True))


def sum_of_squares(values: Tensor) -> Tensor:
    """Along the last axis, with a backward pass of one step in place of three."""
    return with_pullback(
        lambda x: x.square().sum(-1), lambda slope, x: [x * (2 * slope[..., None])], values
    )


def squared_modulus(signal: Tensor) -> Tensor:
    """``abs(signal) ** 2`` of a complex signal, without the slow root."""
    return with_pullback(_squared_modulus, lambda slope, z: [z * (2 * slope)], signal)


def modulus(signal: Tensor) -> Tensor:
    """``abs(signal)`` of a complex signal, at a third of the cost, for moduli up to 1e19."""

    def value(signal: Tensor) -> Tensor:
        power = _squared_modulus(signal)
        return safe_sqrt(power) if wants_gradient(power) else power.sqrt()

    def pullback(slope: Tensor, signal: Tensor) -> list[Tensor]:
        return [signal * (slope * F.threshold(_squared_modulus(signal), TINY, math.inf).rsqrt())]

    return with_pullback(value, pullback, signal)


def _squared_modulus(signal: Tensor) -> Tensor:
    real, imaginary = torch.view_as_real(signal.resolve_conj()).square().unbind(-1)
    return real + imaginary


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
