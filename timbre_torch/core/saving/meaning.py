"""Refusing weights that would mean something else in the layer that loads them.

A weight is a change from a start, within bounds. Those are its anchor. Two layers read a weight
alike if its anchors agree, whatever their options are. The options only serve to name the cause.
"""

import reprlib
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np
from torch import nn

from timbre_torch.core.saving.options import Options, build, options_of

Anchors: TypeAlias = dict[str, list[float]]
"""By the weight's key in the layer's state dict."""


class OtherMeaningError(RuntimeError, ValueError):
    """PyTorch raises the first for weights that do not fit, and we the second for a bad option."""


def anchors_of(layer: nn.Module) -> Anchors:
    anchors = {
        f"{name}.{key}": anchor
        for name, child in layer._modules.items()
        if child is not None
        for key, anchor in anchors_of(child).items()
    }
    if hasattr(layer, "_bounds") and getattr(layer, "change", None) is not None:  # a `Quantity`
        start, bounds = vars(layer)["_constants"]["initial"], vars(layer)["_bounds"]
        anchors["change"] = np.ravel(np.broadcast_arrays(start, *bounds)).tolist()
    # A layer that translates its quantities does so with its constants.
    if hasattr(layer, "_learned_quantities"):
        constants = [x for array in vars(layer)["_constants"].values() for x in array.flat]
        anchors = {key: [*anchor, *map(float, constants)] for key, anchor in anchors.items()}
    return anchors


def note_meaning(layer: nn.Module, metadata: dict[str, Any]) -> None:
    """In a state dict's metadata, so that the dict itself holds only tensors."""
    if anchors := anchors_of(layer):
        metadata.update(anchors=anchors, options=options_of(layer))


def check_meaning(
    layer: nn.Module, keys: Collection[str], prefix: str, metadata: Mapping[str, Any]
) -> None:
    saved = {key: one for key, one in metadata.get("anchors", {}).items() if prefix + key in keys}
    present = anchors_of(layer) if saved else {}
    changed = [key for key in saved if key in present and not _agree(saved[key], present[key])]
    if not changed:
        return
    if "change" in changed or hasattr(layer, "_learned_quantities"):
        cause = "layer: they were learned from another start, or within other bounds"
    elif options := _causes(layer, metadata.get("options"), {key: present[key] for key in changed}):
        cause = f"{type(layer).__name__}: {options}"
    else:
        return  # A stage was replaced, and it will name its own option.
    raise OtherMeaningError(
        f"the weights {prefix}{changed[0]} would mean something else in this {cause}. Build the "
        "layer as it was then, or keep options and weights together with save_layer"
    )


def _agree(one: list[float], other: list[float]) -> bool:
    """Machines differ in the last digits of a logarithm."""
    return len(one) == len(other) and np.allclose(one, other, rtol=1e-6, atol=0)


def _causes(layer: nn.Module, saved: Options | None, changed: Anchors) -> str:
    """The options that differ, less those that are shown to leave these anchors alone."""
    present = options_of(layer)
    if not saved or not present:
        return ""

    def matters(name: str) -> bool:
        try:
            anchors = anchors_of(build(type(layer), {**present, name: saved[name]}))
        except (ValueError, TypeError):
            return True
        return any(not _agree(anchors.get(key, []), anchor) for key, anchor in changed.items())

    differing = [name for name in present if saved.get(name, present[name]) != present[name]]
    differing = [name for name in differing if name != "trainable"]
    names = [name for name in differing if matters(name)] or differing
    then, now = (
        ", ".join(f"{name}={_shown(options[name])}" for name in names)
        for options in (saved, present)
    )
    return f"they were saved with {then}, and it has {now}" if names else ""


def _shown(value: object) -> str:
    short = reprlib.Repr()
    short.maxdict = 6
    return short.repr(value)
