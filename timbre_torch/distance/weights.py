"""Checking, reading and writing the weights of the distance's components."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from timbre_torch.core.checks import check_choice, check_range
from timbre_torch.distance.presets import DEFAULT_PRESET, PRESETS

Weights: TypeAlias = Mapping[str, float] | str | os.PathLike[str] | None

_FORMAT = "timbre-torch distance weights"
# Version 1 names no preset. It is still written where it serves, so that older releases read it.
_VERSION, _PRESET_OF_VERSION_1 = 2, "orchestral"


def resolve_weights(weights: Weights, preset: str | None = None) -> tuple[str, dict[str, float]]:
    """The preset, and a weight for each of its components in their order. Those not named get 0.

    Without `preset`, it is the one that the weights belong to.
    """
    if preset is not None:
        check_choice("preset", preset, tuple(PRESETS))
    if weights is None:
        preset = preset or DEFAULT_PRESET
        return preset, dict(PRESETS[preset].weights)
    if isinstance(weights, Mapping):
        preset = preset or _preset_with(weights)
        return preset, _checked(weights, preset)
    if isinstance(weights, str | os.PathLike):
        try:
            return _unpacked(_parse(Path(weights).read_bytes()), preset)
        except ValueError as error:
            raise ValueError(f"{os.fspath(weights)}: {error}") from None
    raise ValueError(f"weights must be a dict by component or a file's path, got {weights!r}")


def write_weights(weights: Mapping[str, float], preset: str, path: str | os.PathLike[str]) -> None:
    is_first = preset == _PRESET_OF_VERSION_1
    header = {"version": 1} if is_first else {"version": _VERSION, "preset": preset}
    content = {"format": _FORMAT, **header, "weights": weights}
    Path(path).write_text(json.dumps(content, indent=2) + "\n", "utf-8")


def _preset_with(weights: Mapping[str, object]) -> str:
    """The one that has most of these components, and among equals the default."""
    return max(
        PRESETS,
        key=lambda name: (len(PRESETS[name].weights.keys() & weights), name == DEFAULT_PRESET),
    )


def _checked(weights: Mapping[str, object], preset: str) -> dict[str, float]:
    components = tuple(PRESETS[preset].weights)
    for name in weights:
        check_choice(f"with the preset {preset!r}, a name in weights", name, components)
    complete = {
        name: check_range(f"weights[{name!r}]", weights.get(name, 0), 0) for name in components
    }
    if not any(complete.values()):
        raise ValueError("weights must have at least one value above 0")
    return complete


def _parse(text: bytes) -> object:
    try:
        return json.loads(text)
    except ValueError as error:
        raise ValueError(f"a file of weights must be JSON, but this is not: {error}") from None


def _unpacked(content: object, wanted: str | None) -> tuple[str, dict[str, float]]:
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise ValueError(
            f'this is not a file that TimbreDistance.save_weights wrote, with "format": "{_FORMAT}"'
        )
    if (version := content.get("version")) not in (1, _VERSION):
        raise ValueError(
            f"these weights have format version {version!r}, but this release reads only up to "
            f"version {_VERSION}; for a later one, upgrade timbre-torch"
        )
    preset = _PRESET_OF_VERSION_1 if version == 1 else content.get("preset")
    preset = check_choice('"preset"', preset, tuple(PRESETS))
    if wanted not in (None, preset):
        raise ValueError(f"these weights belong to the preset {preset!r}, not to {wanted!r}")
    if not isinstance(weights := content.get("weights"), dict):
        raise ValueError(f'"weights" must hold a number for each component, got {weights!r}')
    return preset, _checked(weights, preset)
