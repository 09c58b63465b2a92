"""A layer as plain data and tensors, and the same layer built from them again."""

import hashlib
import inspect
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias, cast

import numpy as np
import torch
from torch import Tensor, nn

from timbre_torch.core.layer import Layer
from timbre_torch.core.quantity import Quantity
from timbre_torch.core.saving.options import Options, build, encode, options_of, public_class

Blueprint: TypeAlias = dict[str, Any]
"""The entries are described in docs/fine-tuning.md."""

_PLAIN = (bool, int, float, str, type(None))
_NOT_COMPARED = {*vars(nn.Module()), "_built_with", "_compiled_call_impl"}


def describe(layer: nn.Module) -> Blueprint:
    """It is tried at once, so a layer that would come back changed is refused now."""
    if not _is_public(layer):
        raise TypeError(
            f"expected a layer of timbre-torch, got {type(layer).__name__}. Give the layer itself, "
            "such as model.front_end; a model or a class of your own is saved by its state_dict()"
        )
    tensors = [*layer.parameters(), *layer.buffers()]
    if any(tensor.is_meta for tensor in tensors):
        raise ValueError("the layer is on the meta device, where it has no weights")
    if any(one._forward_hooks or one._forward_pre_hooks for one in layer.modules()):
        warnings.warn("the layer's hooks are not kept, so its copy runs without them", stacklevel=4)
    weights = layer.state_dict()
    for key, tensor in weights.items():
        weights[key] = tensor.to("cpu", copy=True)
    try:
        design = _whole_design(layer)
        learning = dict(_assemble(design).named_parameters(remove_duplicate=False))
        parameters = dict(layer.named_parameters(remove_duplicate=False))
        blueprint = {
            **design,
            "float64": any(tensor.dtype == torch.float64 for tensor in tensors),
            "frozen": [key for key in learning if key not in parameters],
            "no_gradient": [key for key, one in parameters.items() if not one.requires_grad],
            "weights": weights,
        }
        if (changed := next(_differences(layer, rebuild(blueprint), ""), None)) is not None:
            raise ValueError(f"its {changed} is not as its options make it")
    except (ValueError, TypeError, RuntimeError, AttributeError) as error:
        is_old = options_of(layer) is None
        cause = "version 0.1 pickled it, and did not note its options" if is_old else error
        raise ValueError(
            f"this {type(layer).__name__} cannot be saved: {cause}. Build it anew with the options "
            "that it should have, give it this one's state_dict(), and save that"
        ) from error
    return blueprint


def rebuild(blueprint: Blueprint) -> Layer:
    with torch.inference_mode(False), torch.device("cpu"):
        layer = cast(Layer, _assemble(blueprint))
        if blueprint["float64"]:
            layer.double()
        layer.load_state_dict(blueprint["weights"])
        for key in blueprint["no_gradient"]:
            layer.get_parameter(key).requires_grad_(False)
        for key in blueprint["frozen"]:
            cast(Layer, layer.get_submodule(key.rpartition(".")[0]))._freeze()
    return layer


def identify(layer: nn.Module) -> dict[str, Any]:
    """What decides a layer's results, as JSON can hold it, with a digest for the weights."""
    design, digest = _whole_design(layer), hashlib.sha256()
    for key, tensor in layer.state_dict().items():
        digest.update(key.encode() + tensor.double().numpy(force=True).astype("<f8").tobytes())
    is_float64 = any(tensor.dtype == torch.float64 for tensor in layer.buffers())
    return {**design, "float64": is_float64, "weights": digest.hexdigest()[:32]}


def _is_public(module: object) -> bool:
    try:
        return isinstance(module, Layer) and public_class(type(module).__name__) is type(module)
    except ValueError:
        return False


def _whole_design(layer: nn.Module) -> dict[str, Any]:
    """With the plain attributes that its owner or its user set after it was built."""
    design, attributes = _design(layer), {}
    for path in sorted(_differences(layer, _assemble(design), "")):
        owner, _, name = path.rpartition(".")
        stage = layer.get_submodule(owner)
        # In an old pickle, an attribute of its own that differs shows a wrong guess of the options.
        is_doubtful = options_of(stage) is None and name in vars(stage)
        if isinstance(value := getattr(stage, name), _PLAIN) and not is_doubtful:
            attributes[path] = encode(value)
    return {**design, "attributes": attributes}


def _design(module: nn.Module) -> dict[str, Any]:
    """The class, the options, and the same for each stage that was put in another's place."""
    if type(module) is nn.Identity:
        return {"class": "Identity", "options": {}, "stages": {}}
    options = options_of(module)
    options = _guess_options(module) if options is None else options
    stages = dict(_replaced(module, build(type(module), options), ""))
    return {"class": type(module).__name__, "options": options, "stages": stages}


def _replaced(module: nn.Module, plain: nn.Module, prefix: str) -> Iterator[tuple[str, Any]]:
    for name in {**plain._modules, **module._modules}:
        stage, usual = module._modules.get(name), plain._modules.get(name)
        if stage is None:
            if usual is not None:
                yield prefix + name, None
        elif usual is not None and _is_built_alike(stage, usual):
            yield from _replaced(stage, usual, f"{prefix}{name}.")
        elif _is_public(stage) or type(stage) is nn.Identity:
            yield prefix + name, _design(stage)
        else:
            kind = type(stage).__name__
            raise ValueError(f"its stage {prefix}{name} is a {kind}, which a file cannot hold")


def _is_built_alike(stage: nn.Module, usual: nn.Module) -> bool:
    if type(stage) is not type(usual):
        return False
    return not _is_public(stage) or options_of(stage) in (None, options_of(usual))


def _guess_options(layer: nn.Module) -> Options:
    """For a pickle of version 0.1, from the attributes of the same names. `describe` checks it."""
    options: Options = {}
    for name in inspect.signature(type(layer)).parameters:
        if name == "trainable":
            options[name] = bool(layer.state_dict())
        elif isinstance(value := getattr(layer, name, None), Quantity):
            options[name] = float(value.initial_value.flat[0])
        elif isinstance(value, int | float | str | Mapping):
            options[name] = encode(value)
    return options


def _assemble(design: Mapping[str, Any]) -> nn.Module:
    kind = nn.Identity if design["class"] == "Identity" else public_class(design["class"])
    layer = build(kind, design["options"])
    for path, stage in design["stages"].items():
        owner, _, name = path.rpartition(".")
        setattr(layer.get_submodule(owner), name, stage and _assemble(stage))
    for path, value in design.get("attributes", {}).items():
        owner, _, name = path.rpartition(".")
        stage = layer.get_submodule(owner)
        if not isinstance(value, _PLAIN) or not isinstance(getattr(stage, name, None), _PLAIN):
            raise ValueError(f"its {path} is no plain value")
        setattr(stage, name, value)
    return layer


def _differences(module: nn.Module, copy: nn.Module, prefix: str) -> Iterator[str]:
    """The attributes that were changed after construction. Those that were added do not count."""
    for name in {**vars(module), **vars(copy)}.keys() - _NOT_COMPARED:
        is_in_both = hasattr(module, name) and hasattr(copy, name)
        if is_in_both and not _is_same(getattr(module, name), getattr(copy, name)):
            yield prefix + name
    for name, buffer in module.named_buffers(recurse=False):
        if not _is_same(buffer, getattr(copy, name, buffer)):
            yield prefix + name
    for name, stage in module.named_children():
        yield from _differences(stage, copy.get_submodule(name), f"{prefix}{name}.")


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(one, Tensor) and isinstance(other, Tensor):
        one, other = (x.detach().cpu().to(torch.complex128).numpy() for x in (one, other))
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.shape(one) == np.shape(other) and np.allclose(one, other, 1e-5, 1e-30, True)
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-9)
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_is_same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_is_same, one, other))
    if callable(one) or callable(other):
        return type(one) is type(other)
    if hasattr(one, "__dict__") and type(one) is type(other):
        return _is_same(vars(one), vars(other))
    return bool(one == other)
