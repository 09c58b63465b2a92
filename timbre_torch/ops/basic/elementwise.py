"""Squares, moduli and floors, with cheap backward passes."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import TINY, safe_sqrt
from timbre_torch.ops.running.modes import is_for_onnx, wants_gradient
from timbre_torch.ops.running.pullback import with_pullback


def add_floor(values: Tensor, floor: float) -> Tensor:
    """``values + floor``. ONNX's optimiser would drop a lone number up to 1e-8 as a zero."""
    return values + (values.new_full((1,), floor) if is_for_onnx() else floor)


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
