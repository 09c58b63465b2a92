"""What kind of call this is: plain, compiled or exported, or inside a `torch.func` transform."""

import sys

import torch
from torch import Tensor


def is_traced() -> bool:
    """Whether the call is being recorded as a graph."""
    return torch.compiler.is_compiling() or bool(torch.jit.is_tracing())  # type: ignore[attr-defined, no-untyped-call]


def is_transformed() -> bool:
    """Whether `vmap`, `grad` or another transform of `torch.func` wraps the tensors."""
    return torch._C._are_functorch_transforms_active()


def is_watched() -> bool:
    """Whether a dispatch mode sees each operator, as those that count or fake them do."""
    return torch._C._len_torch_dispatch_stack() > 0


def is_for_onnx() -> bool:
    return is_traced() and "torch.onnx" in sys.modules and torch.onnx.is_in_onnx_export()


def is_symbolic(size: int) -> bool:
    """Whether a graph is to serve any value of this size, so that nothing may branch on it."""
    if not torch.compiler.is_compiling():
        return False
    from torch.fx.experimental.symbolic_shapes import has_static_value  # it loads SymPy

    return not has_static_value(size)


def is_fixed(size: int) -> bool:
    """Whether a size is a plain number. Under `torch.jit.trace` it is a tensor."""
    return not is_symbolic(size) and not torch.is_tensor(size)


def wants_gradient(*tensors: Tensor) -> bool:
    """Whether a gradient may be asked for. Under `vmap`, and in an export, tensors do not tell."""
    if not torch.is_grad_enabled():
        return False
    unknown = is_transformed() or torch.compiler.is_exporting()
    return unknown or any(tensor.requires_grad for tensor in tensors)
