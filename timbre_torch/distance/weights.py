"""Checking, reading and writing the weights of the distance's components."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from timbre_torch.core.checks import check_choice, check_range
from timbre_torch.distance.components import COMPONENTS
from timbre_torch.distance.shipped import SHIPPED

Weights: TypeAlias = Mapping[str, float] | str | os.PathLike[str] | None

_FORMAT, _VERSION = "timbre-torch distance weights", 1


def resolve_weights(weights: Weights) -> dict[str, float]:
    """A weight for every component, in their order. Those not named get 0."""
    if weights is None:
        return _unpacked(SHIPPED)
    if isinstance(weights, Mapping):
        return _checked(weights)
    if isinstance(weights, str | os.PathLike):
        try:
            return _unpacked(_parse(Path(weights).read_bytes()))
        except ValueError as error:
            raise ValueError(f"{os.fspath(weights)}: {error}") from None
    raise ValueError(f"weights must be a dict by component or a file's path, got {weights!r}")


def write_weights(weights: Mapping[str, float], path: str | os.PathLike[str]) -> None:
    content = {"format": _FORMAT, "version": _VERSION, "weights": weights}
    Path(path).write_text(json.dumps(content, indent=2) + "\n", "utf-8")


def _checked(weights: Mapping[str, object]) -> dict[str, float]:
    for name in weights:
        check_choice("a name in weights", name, COMPONENTS)
    complete = {
        name: check_range(f"weights[{name!r}]", weights.get(name, 0), 0) for name in COMPONENTS
    }
    if not any(complete.values()):
        raise ValueError("weights must have at least one value above 0")
    return complete


def _parse(text: bytes) -> object:
    try:
        return json.loads(text)
    except ValueError as error:
        raise ValueError(f"a file of weights must be JSON, but this is not: {error}") from None


def _unpacked(content: object) -> dict[str, float]:
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise ValueError(
            f'this is not a file that TimbreDistance.save_weights wrote, with "format": "{_FORMAT}"'
        )
    if content.get("version") != _VERSION:
        raise ValueError(
            f"these weights have format version {content.get('version')!r}, but this release "
            f"reads only version {_VERSION}; for a later one, upgrade timbre-torch"
        )
    if not isinstance(weights := content.get("weights"), dict):
        raise ValueError(f'"weights" must hold a number for each component, got {weights!r}')
    return _checked(weights)
