"""The arguments that a layer was built with, kept as plain data that JSON can hold."""

import functools
import importlib
import inspect
import numbers
import os
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor, nn

Options: TypeAlias = dict[str, Any]

KIND = "$"
"""In a dict, this key names what the other entries describe: an array, or a public class."""
_UNKEPT = "unkept"
# A stage does not keep the large tables that its owner built it from. The owner builds them again.
_LARGEST_IN_A_STAGE = 2048
_is_building: ContextVar[bool] = ContextVar("is_building", default=False)


def recording(constructor: Callable[..., None]) -> Callable[..., None]:
    """Make a constructor note its arguments, with their defaults, in the layer's `_built_with`."""
    signature = inspect.signature(constructor)

    @functools.wraps(constructor)
    def construct(layer: nn.Module, /, *arguments: Any, **keywords: Any) -> None:
        is_stage, token = _is_building.get(), _is_building.set(True)
        try:
            constructor(layer, *arguments, **keywords)
        finally:
            _is_building.reset(token)
        bound = signature.bind(layer, *arguments, **keywords)
        bound.apply_defaults()
        given = dict(list(bound.arguments.items())[1:])
        # A subclass's constructor ends last, so its record is the one that stays.
        vars(layer)["_built_with"] = {
            name: encode(_without_files(layer, name, value), is_stage=is_stage)
            for name, value in given.items()
        }

    return construct


def options_of(layer: nn.Module) -> Options | None:
    """None for a module of PyTorch, and for a layer that version 0.1 pickled."""
    return vars(layer).get("_built_with")


def _without_files(layer: nn.Module, name: str, value: object) -> object:
    """Where an option names a file, and the layer shows what it read, keep that instead."""
    if isinstance(value, str | os.PathLike) and isinstance(
        content := getattr(layer, name, None), Mapping
    ):
        return content
    return value


def encode(value: Any, *, is_stage: bool = False) -> Any:
    """A copy as plain data. What cannot be kept leaves a mark, which `decode` refuses."""
    inner = functools.partial(encode, is_stage=is_stage)
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str):
        return str(value)
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, Mapping) and all(isinstance(key, str) and key != KIND for key in value):
        return {str(key): inner(one) for key, one in value.items()}
    if isinstance(value, nn.Module) and (options := options_of(value)) is not None:
        return {KIND: type(value).__name__, **options}
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return {KIND: type(value).__name__, **inner(value._asdict())}
    if isinstance(value, list | tuple | range):
        return [inner(one) for one in value]
    if (array := _as_array(value, is_stage)) is not None:
        if np.iscomplexobj(array):
            return {KIND: "complex", "real": inner(array.real), "imag": inner(array.imag)}
        kind = "tensor" if isinstance(value, Tensor) else "array"
        return {KIND: kind, "dtype": array.dtype.name, "values": array.tolist()}
    return {KIND: _UNKEPT, "type": type(value).__name__}


def _as_array(value: Any, is_stage: bool) -> np.ndarray[Any, Any] | None:
    if not hasattr(value, "__array__"):
        return None
    if is_stage and np.prod(np.shape(value)) > _LARGEST_IN_A_STAGE:
        return None
    try:
        array = value.numpy(force=True) if isinstance(value, Tensor) else np.asarray(value)
    except (RuntimeError, TypeError):  # a tensor without values, or of a type that NumPy lacks
        return None
    return array if array.dtype.kind in "biufcU" else None


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(one) for one in value]
    if not isinstance(value, dict):
        return value
    kind = value.get(KIND)
    if kind in ("array", "tensor"):
        is_text = value["dtype"].startswith("str")
        array = np.array(value["values"], str if is_text else value["dtype"])
        return array if kind == "array" else torch.from_numpy(array)
    if kind == _UNKEPT:
        raise ValueError(f"its value, of type {value['type']}, was not kept")
    fields = {name: decode(one) for name, one in value.items() if name != KIND}
    if kind == "complex":
        return fields["real"] + 1j * fields["imag"]
    return fields if kind is None else public_class(kind)(**fields)


def public_class(name: str) -> type[Any]:
    """A layer or a named tuple of the package. Nothing else can be built from stored options."""
    package = importlib.import_module("timbre_torch")
    found = getattr(package, name) if name in package.__all__ else None
    if not (isinstance(found, type) and issubclass(found, nn.Module | tuple)):
        raise ValueError(f"{name} is no layer of timbre-torch {package.__version__}")
    return found


def build(kind: type[nn.Module], options: Options) -> nn.Module:
    arguments = {}
    for name, value in options.items():
        try:
            arguments[name] = decode(value)
        except ValueError as error:
            raise ValueError(f"the option {name} of {kind.__name__}: {error}") from None
    return kind(**arguments)
