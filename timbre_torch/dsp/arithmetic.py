"""Arithmetic whose value and gradient stay finite at zero."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.checks import rounds_products

# Less than this counts as zero. Its reciprocal leaves room for a gradient in float32.
TINY = 1e-30
_DOUBLE = {torch.float32: torch.float64, torch.complex64: torch.complex128}


def safe_power(base: Tensor, exponent: Tensor | float) -> Tensor:
    """``base ** exponent`` for a base that is not negative; at zero, value and gradient are 0."""
    return nonzero(base) ** exponent * F.threshold(base.detach(), TINY, 0.0).sign()


def safe_sqrt(value: Tensor) -> Tensor:
    """As `safe_power`, and quick enough for whole spectrograms."""
    if not torch.is_grad_enabled():
        return F.threshold(value, TINY, 0.0).sqrt()
    return F.threshold(F.threshold(value, TINY, TINY / 16).sqrt(), math.sqrt(TINY) / 2, 0.0)


def nonzero(scale: Tensor) -> Tensor:
    """A scale to divide by: 1 in place of 0, so that silence stays silence."""
    return F.threshold(scale, TINY, 1.0)


def peak(values: Tensor, dims: int = 1) -> Tensor:
    """The maximum over the last one or two dimensions, ready to divide `values` by."""
    if dims == 2 and torch.is_grad_enabled():
        # The backward pass of a maximum is slow, so it gets only the row that holds it.
        row = values.detach().amax(-1, keepdim=True).argmax(-2, keepdim=True)
        values = values.gather(-2, row.expand(*row.shape[:-1], values.shape[-1]))
    return nonzero(values.amax(tuple(range(-dims, 0)), keepdim=True))


def matmul(left: Tensor, right: Tensor) -> Tensor:
    """A matrix product in full precision, whatever autocast and the TF32 settings allow."""
    device = left.device.type
    if left.is_complex() and device not in ("cpu", "cuda"):
        return complex_matmul(left, right)
    if left.dtype in _DOUBLE and rounds_products(device):
        # The setting is shared by all threads, and the backward pass reads it anew.
        return (left.to(_DOUBLE[left.dtype]) @ right.to(_DOUBLE[right.dtype])).to(left.dtype)
    if torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device):
        with torch.autocast(device, enabled=False):
            return left @ right
    return left @ right


def complex_matmul(left: Tensor, right: Tensor) -> Tensor:
    """By one real product. Apple's GPUs ignore the conjugation in a complex one's backward pass."""
    real, imaginary = torch.view_as_real(right.resolve_conj()).unbind(-1)
    rows = torch.stack([real, imaginary], -1), torch.stack([-imaginary, real], -1)
    matrix = torch.stack(rows, -3).flatten(-2).flatten(-3, -2)
    parts = matmul(torch.view_as_real(left.resolve_conj()).flatten(-2), matrix)
    return torch.view_as_complex(torch.unflatten(parts, -1, (-1, 2)))


def smooth_step(position: Tensor) -> Tensor:
    """0 up to position 0 and 1 from position 1, with two continuous derivatives."""
    x = position.clamp(0, 1)
    return x.square() * x * (10 + x * (6 * x - 15))


def shares(values: Tensor) -> Tensor:
    """Over their sum along the last axis."""
    return values / nonzero(values.sum(-1, keepdim=True))


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    """Along the last axis, which keeps size 1."""
    return (weights * values).sum(-1, keepdim=True) / nonzero(weights.sum(-1, keepdim=True))
