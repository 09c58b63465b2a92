"""Recording the public names, the modules and the columns."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import timbre_torch as tt
from tests.release.interface import parameters_of

PATTERNS = (
    "*",
    "*.mean",
    "*.median",
    "*centroid*",
    "*.onset_*",
    "auditory.*",
    "auditory.spectrum_*",
    "cqt.*",
    "mps.*",
    "toolbox.*",
    "toolbox.stft_power.centroid.*",
    "tract.*",
)
# For those who write a layer, not for those who use one.
_NOT_PUBLIC = {"extra_repr", "register_constant"}


def public_names() -> dict[str, Any]:
    """By dotted path, members of classes included."""
    found: dict[str, Any] = {"timbre_torch.__version__": {}}
    for module in (tt, tt.toolbox, tt.synthesis, tt.studies, tt.plot):
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = {"is_exported": True}
            if not inspect.ismodule(thing):
                found[path] |= {"home": thing.__module__, "parameters": parameters_of(thing)}
            if inspect.isclass(thing):
                found[path] |= _class_traits(thing)
                found |= {f"{path}.{member}": about for member, about in _members(thing)}
    return found


def module_paths() -> dict[str, list[str]]:
    """The modules of each package."""
    root, found = Path(tt.__file__).parents[1], {}
    for marker in sorted((root / "timbre_torch").rglob("__init__.py")):
        modules = sorted(file.stem for file in marker.parent.glob("*.py") if file != marker)
        found[".".join(marker.parent.relative_to(root).parts)] = modules
    return found


def column_units() -> dict[str, str]:
    return {feature.name: feature.unit for feature in tt.TimbreFeatures(44100).descriptions}


def selections() -> dict[str, tuple[str, ...]]:
    return {pattern: tt.TimbreFeatures(8000, features=[pattern]).names for pattern in PATTERNS}


def _is_ours(thing: object) -> bool:
    return thing.__module__.startswith("timbre_torch")


def _class_traits(kind: type) -> dict[str, Any]:
    bases = [base for one in filter(_is_ours, kind.__mro__) for base in one.__bases__]
    traits = {"bases": sorted({base.__name__ for base in bases if not _is_ours(base)})}
    return {**traits, "fields": kind._fields} if hasattr(kind, "_fields") else traits


def _members(kind: type) -> Iterator[tuple[str, dict[str, Any]]]:
    names = {name for one in filter(_is_ours, kind.__mro__) for name in vars(one)}
    for name in sorted(names - _NOT_PUBLIC - set(getattr(kind, "_fields", ()))):
        if not name.startswith("_"):
            member = getattr(kind, name)
            if not inspect.isroutine(member):
                yield name, {}
            elif _is_ours(member):  # scikit-learn adds methods of its own
                yield name, {"parameters": parameters_of(member)}
