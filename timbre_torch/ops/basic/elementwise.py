"""Squares, moduli and floors, with cheap backward passes."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import TINY, safe_sqrt
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.modes import is_for_onnx, is_traced, wants_gradient
from timbre_torch.ops.running.pullback import with_pullback
from timbre_torch.ops.running.tiles import is_tiled


def add_floor(values: Tensor, floor: float) -> Tensor:
    """``values + floor``. ONNX's optimiser would drop a lone number up to 1e-8 as a zero."""
    return values + (values.new_full((1,), floor) if is_for_onnx() else floor)


def sum_of_squares(values: Tensor) -> Tensor:
    """Along the last axis, with a backward pass of one step in place of three."""

    def value(values: Tensor) -> Tensor:
        if _may_be_derived(values):
            return values.square().sum(-1)
        return torch.square(torch.linalg.vector_norm(values, dim=-1))  # it stores no squares

    return with_pullback(value, lambda slope, x: [x * (2 * slope[..., None])], values)


def squared_modulus(signal: Tensor) -> Tensor:
    """``abs(signal) ** 2`` of a complex signal, without the slow root."""
    return with_pullback(_squared_modulus, lambda slope, z: [z * (2 * slope)], signal)


def modulus(signal: Tensor) -> Tensor:
    """``abs(signal)`` of a complex signal, at a third of the cost, for moduli up to 1e19."""

    def value(signal: Tensor) -> Tensor:
        if not is_tiled(signal.device) and not _may_be_derived(signal):
            # One pass, which on a CPU is slower than three.
            return torch.hypot(*torch.view_as_real(signal.resolve_conj()).unbind(-1))
        power = _squared_modulus(signal)
        return safe_sqrt(power) if wants_gradient(power) else power.sqrt()

    def pullback(slope: Tensor, signal: Tensor) -> list[Tensor]:
        return [signal * (slope * F.threshold(_squared_modulus(signal), TINY, math.inf).rsqrt())]

    return with_pullback(value, pullback, signal)


def _may_be_derived(values: Tensor) -> bool:
    return is_traced() or wants_gradient(values)


@fused("spectra.stft")
def _squared_modulus(signal: Tensor) -> Tensor:
    real, imaginary = torch.view_as_real(signal.resolve_conj()).unbind(-1)
    return torch.addcmul(real.square(), imaginary, imaginary)
