"""Backward passes written by hand, for the few steps where autograd's own are dear.

Autograd keeps every intermediate array of a formula and walks back through all of them.
"""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from timbre_torch.ops.running.modes import is_traced, is_transformed, wants_gradient

Pullback = Callable[..., Sequence[Tensor | None]]


def with_pullback(function: Callable[..., Tensor], pullback: Pullback, *inputs: Tensor) -> Tensor:
    """``function(*inputs)``, keeping only the inputs for ``pullback(gradient, *inputs)``.

    Both must be differentiable. Second derivatives go through `pullback`. Compilers, transforms
    and the forward mode go through `function`.
    """
    if not _is_plain_backward(inputs):
        return function(*inputs)
    result: Tensor = _ByHand.apply(function, pullback, True, *inputs)
    return result


def with_adjoint(
    linear: Callable[[Tensor], Tensor], adjoint: Callable[[Tensor], Tensor], signal: Tensor
) -> Tensor:
    """``linear(signal)``, keeping nothing for the backward pass."""
    if not _is_plain_backward([signal]):
        return linear(signal)
    result: Tensor = _ByHand.apply(linear, lambda gradient: [adjoint(gradient)], False, signal)
    return result


def recomputed(function: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
    """``function(*inputs)``, which the backward pass runs again in place of keeping its steps."""
    needs = [x.requires_grad for x in inputs]

    def pullback(gradient: Tensor, *inputs: Tensor) -> list[Tensor | None]:
        again = torch.is_grad_enabled()
        with torch.enable_grad():
            # Views keep the inputs apart, where one was computed from another.
            views = [x.view_as(x) for x in inputs]
            result = function(*views)
        wanted = list(compress(views, needs))
        found = iter(torch.autograd.grad(result, wanted, gradient, create_graph=again))
        return [next(found) if need else None for need in needs]

    return with_pullback(function, pullback, *inputs)


def _is_plain_backward(inputs: Sequence[Tensor]) -> bool:
    if is_traced() or is_transformed() or not wants_gradient(*inputs):
        return False
    return all(unpack_dual(tensor).tangent is None for tensor in inputs)


class _ByHand(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, function: Callable[..., Tensor], pullback: Pullback, keep: bool, *inputs: Tensor
    ) -> Tensor:
        ctx.pullback = pullback
        if keep:
            ctx.save_for_backward(*inputs)
        # Autograd would refuse to let the caller write to a view that was made in here.
        return function(*inputs).detach()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, None, *ctx.pullback(gradient, *ctx.saved_tensors)
