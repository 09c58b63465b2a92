"""Running an operation's fused CPU kernel in place of its formula, where nobody could tell."""

import importlib
import os
from collections.abc import Callable, Sequence
from functools import cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual
from torch.utils._pytree import tree_flatten, tree_unflatten

from timbre_torch.ops.running.modes import is_traced, is_transformed, is_watched, wants_gradient

SWITCH = "TIMBRE_TORCH_KERNELS"
_TYPES = (torch.float32, torch.complex64, torch.int64, torch.int32, torch.bool)

Function = TypeVar("Function", bound=Callable[..., Any])


class Kept(NamedTuple):
    """A kernel's result, with tensors that its backward pass gets as the keyword ``kept``."""

    result: Any
    tensors: tuple[Tensor, ...]
    unread: Tensor | None = None
    """An input whose values none of the wanted gradients depends on. Only its shape is kept."""


def fused(module: str) -> Callable[[Function], Function]:
    """Give an operation the kernel of the same name in ``ops.cpu.<module>``.

    For an operation ``name`` or ``_name``, that module has:

    - ``name(*args, **options)``, which gives the same result: a tensor, or a tuple or dict of them.
      It may wrap that in `Kept`, or return ``NotImplemented`` to leave a case to the formula.
    - ``name_backward(slopes, *args, **options)``, where `slopes` has the form of the result. It
      returns a gradient or None for each tensor among the arguments, in order, those in tuples
      included. Only those with ``requires_grad`` need one, and Nones at the end may be left out.
      Without this function, the formula runs whenever a gradient is wanted.

    Kernels get float32 on the CPU, in plain eager calls. All else goes through the formula, and so
    do second derivatives. Put this decorator above any that cuts tiles.
    """

    def decorate(formula: Function) -> Function:
        name = formula.__name__.lstrip("_")

        @wraps(formula)
        def operation(*args: Any, **options: Any) -> Any:
            if not _kernels_may_run():
                return formula(*args, **options)
            tensors = _tensors((args, options))
            if not all(map(_suits_kernels, tensors)) or not _has_numba():
                return formula(*args, **options)
            kernels = importlib.import_module(f"timbre_torch.ops.cpu.{module}")
            forward, backward = getattr(kernels, name), getattr(kernels, f"{name}_backward", None)
            if not wants_gradient(*tensors):
                result = forward(*args, **options)
                result = result.result if isinstance(result, Kept) else result
            elif backward is None:
                result = NotImplemented
            else:
                result = _with_backward(formula, forward, backward, (args, options))
            return formula(*args, **options) if result is NotImplemented else result

        return cast(Function, operation)

    return decorate


def runs_kernels(*tensors: Tensor) -> bool:
    """Whether a `fused` operation on these tensors would take its kernel."""
    return _kernels_may_run() and all(map(_suits_kernels, tensors)) and _has_numba()


def _kernels_may_run() -> bool:
    return not (is_traced() or is_transformed() or is_watched() or os.environ.get(SWITCH) == "0")


def _suits_kernels(tensor: Tensor) -> bool:
    return (
        type(tensor) in (Tensor, torch.nn.Parameter)
        and tensor.is_cpu
        and tensor.dtype in _TYPES
        and torch._C._has_storage(tensor)  # batched gradients have none
        and unpack_dual(tensor).tangent is None
    )


@cache
def _has_numba() -> bool:
    try:
        numba = importlib.import_module("numba")
    except (ImportError, OSError):
        return False
    return not numba.config.DISABLE_JIT


def _tensors(tree: Any) -> list[Tensor]:
    return [leaf for leaf in tree_flatten(tree)[0] if isinstance(leaf, Tensor)]


class _Form:
    """Nested values with their tensors taken out, so that autograd alone holds those."""

    def __init__(self, tree: Any) -> None:
        leaves, self._nesting = tree_flatten(tree)
        self._leaves = [Tensor if isinstance(leaf, Tensor) else leaf for leaf in leaves]

    def filled(self, tensors: Sequence[Tensor]) -> Any:
        rest = iter(tensors)
        return tree_unflatten(
            [next(rest) if x is Tensor else x for x in self._leaves], self._nesting
        )


class _Step(NamedTuple):
    formula: Callable[..., Any]
    backward: Callable[..., Sequence[Tensor | None]]
    arguments: _Form
    result: _Form


def _with_backward(
    formula: Callable[..., Any],
    forward: Callable[..., Any],
    backward: Callable[..., Sequence[Tensor | None]],
    arguments: tuple[tuple[Any, ...], dict[str, Any]],
) -> Any:
    with torch.no_grad():
        result = forward(*arguments[0], **arguments[1])
    if result is NotImplemented:
        return result
    result, kept, unread = result if isinstance(result, Kept) else Kept(result, ())
    step, inputs = _Step(formula, backward, _Form(arguments), _Form(result)), _tensors(arguments)
    saved = [x.new_zeros(()).expand(x.shape) if x is unread else x for x in inputs]
    return step.result.filled(_Fused.apply(step, _tensors(result), [*saved, *kept], *inputs))


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, step: _Step, results: list[Tensor], saved: list[Tensor], *inputs: Tensor
    ) -> tuple[Tensor, ...]:
        ctx.step, ctx.count = step, len(inputs)
        ctx.save_for_backward(*saved)
        return tuple(result.detach() for result in results)

    @staticmethod
    def backward(ctx: Any, *slopes: Tensor) -> tuple[Tensor | None, ...]:
        step, saved, needs = ctx.step, ctx.saved_tensors, ctx.needs_input_grad[3:]
        inputs, kept = saved[: ctx.count], saved[ctx.count :]
        if torch.is_grad_enabled() or not runs_kernels(*slopes):
            return None, None, None, *_through_formula(step, inputs, needs, slopes)
        # Hooks on saved tensors may have dropped the flags.
        inputs = [x.detach().requires_grad_(need) for x, need in zip(inputs, needs, strict=True)]
        args, options = step.arguments.filled(inputs)
        options = {**options, "kept": kept} if kept else options
        gradients = step.backward(step.result.filled(slopes), *args, **options)
        return None, None, None, *gradients, *[None] * (ctx.count - len(gradients))


def _through_formula(
    step: _Step, inputs: Sequence[Tensor], needs: Sequence[bool], slopes: Sequence[Tensor]
) -> list[Tensor | None]:
    again = torch.is_grad_enabled()
    with torch.enable_grad():
        # Views keep the inputs apart, where one was computed from another.
        inputs = [
            x.view_as(x) if x.requires_grad else x.detach().requires_grad_(need)
            for x, need in zip(inputs, needs, strict=True)
        ]
        args, options = step.arguments.filled(inputs)
        results = _tensors(step.formula(*args, **options))
    pairs = [pair for pair in zip(results, slopes, strict=True) if pair[0].requires_grad]
    if not pairs:
        return [None] * len(inputs)
    wanted = [x for x, need in zip(inputs, needs, strict=True) if need]
    outputs, weights = zip(*pairs, strict=True)
    found = iter(
        torch.autograd.grad(outputs, wanted, weights, create_graph=again, allow_unused=True)
    )
    return [next(found) if need else None for need in needs]
