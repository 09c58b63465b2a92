"""From patterns of names to the analysers that compute them."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, cast

from torch import nn

from timbre_torch.core.analyser import Analyser
from timbre_torch.core.checks import check_choice, check_names, suggest


def matching(patterns: Sequence[str], *tiers: Sequence[str]) -> list[str]:
    """A pattern takes the first tier of names in which it matches, so its columns never grow."""
    selected = []
    for pattern in check_names("features", patterns):
        found = ([name for name in names if fnmatchcase(name, pattern)] for names in tiers)
        if not (matches := next(filter(None, found), None)):
            hint = suggest(pattern, [name for names in tiers for name in names])
            hint = hint or "; `timbre-torch features` lists the names"
            raise ValueError(f"features: nothing matches {pattern!r}{hint}")
        selected += matches
    return list(dict.fromkeys(selected))


def analysers_for(
    chosen: Sequence[str],
    kinds: Mapping[str, type[Analyser]],
    sample_rate: float,
    *,
    full_scale_db: float | None,
    options: Mapping[str, Mapping[str, Any]] | None,
    trainable: bool,
) -> tuple[nn.ModuleDict, dict[str, list[str]]]:
    """By set, the analyser that the chosen names need, and those names without the set's."""
    options = {
        check_choice("options", name, kinds): given for name, given in (options or {}).items()
    }
    analysers, wanted = nn.ModuleDict(), {}
    for name, kind in kinds.items():
        if own := [full.partition(".")[2] for full in chosen if full.startswith(f"{name}.")]:
            arguments: dict[str, Any] = {"trainable": trainable}
            if "full_scale_db" in inspect.signature(kind).parameters:
                arguments["full_scale_db"] = full_scale_db
            arguments.update(options.get(name, {}))
            analysers[name] = cast(Callable[..., Analyser], kind)(sample_rate, **arguments)
            wanted[name] = own
    return analysers, wanted
