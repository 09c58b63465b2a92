"""Checks of options, with errors that name the option and its range."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real

import torch
from torch import Tensor


def check_range(name: str, value: object, low: float, high: float = math.inf) -> float:
    """Return `value` as a float, if it is a finite number from `low` to `high`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if -math.inf < number < math.inf and low <= number <= high:
            return number
    allowed = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    raise ValueError(f"{name} must be a number {allowed}, got {value!r}")


def check_count(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int, if it is a whole number from `low` to `high`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    raise ValueError(f"{name} must be a whole number from {low} to {high}, got {value!r}")


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return value


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        allowed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {allowed}, got {value!r}{suggest(value, choices)}")
    return value


def check_audio_rate(sample_rate: object) -> float:
    """The range is wide, but catches a rate given in kilohertz."""
    return check_range("sample_rate", sample_rate, 5000, 768_000)


def check_full_scale(decibels: object) -> float | None:
    return None if decibels is None else check_range("full_scale_db", decibels, -50, 200)


def suggest(value: object, choices: Collection[str]) -> str:
    """The end of an error message, naming the choice that `value` misspells or is a part of."""
    nearest = difflib.get_close_matches(str(value), choices, n=1) or [
        choice for choice in choices if len(str(value)) > 1 and str(value) in choice
    ]
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def check_names(name: str, value: object) -> list[str]:
    """One or more strings, without repeats. A lone string counts as one name."""
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not names or not all(isinstance(one, str) for one in names):
        raise ValueError(f"{name} must be one or more names, got {value!r}")
    return list(dict.fromkeys(map(str, names)))


def rounds_products(device: str) -> bool:
    """Whether PyTorch may round the factors of a float32 matrix product to TF32 or bfloat16."""
    backend = torch.backends.cuda if device == "cuda" else torch.backends.mkldnn
    if device not in ("cuda", "cpu"):
        return False
    if hasattr(torch.backends.mkldnn, "matmul"):
        return backend.matmul.fp32_precision in ("tf32", "bf16")
    return torch.get_float32_matmul_precision() != "highest"  # the one setting before torch 2.9


# What `assume_constant_result` does, without the seconds that it takes to import the compiler.
vars(rounds_products)["_dynamo_marked_constant"] = True


def is_recording() -> bool:
    """Whether the call is being recorded as a graph."""
    return torch.compiler.is_compiling() or bool(torch.jit.is_tracing())  # type: ignore[attr-defined, no-untyped-call]


def can_check_values(*tensors: Tensor) -> bool:
    """A graph that is being recorded has no values, and reading them would stall a GPU."""
    if is_recording() or torch._C._get_dispatch_mode(torch._C._TorchDispatchModeKey.PROXY):
        return False
    is_wrapped = torch._C._are_functorch_transforms_active()
    return not is_wrapped and all(type(tensor) is Tensor and tensor.is_cpu for tensor in tensors)
