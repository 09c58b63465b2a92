"""Write the two pages that come from the code: the API reference and the list of features.

python -m scripts.write_reference
"""

import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import griffe

import timbre_torch as tt
from timbre_torch.features.trust import moved_by

ROOT = Path(__file__).parents[1]
NAMESPACES = ("", "toolbox", "synthesis", "studies", "plot")
_NOTICE = "`make reference` writes this page from the code."
# What every scikit-learn estimator or module has needs no entry, unless it has a docstring.
_ALWAYS_LISTED = {"forward"}
_PARSING = {"warnings": False, "returns_multiple_items": False}


def api_page() -> str:
    package = griffe.load("timbre_torch", search_paths=[ROOT], docstring_parser="google")
    blocks = ["# API reference", f"`import timbre_torch as tt`. {_NOTICE}"]
    blocks.append("[Layers](layers.md) gives the rules that all layers share.")
    for namespace in NAMESPACES:
        module, prefix = (package[namespace], f"tt.{namespace}") if namespace else (package, "tt")
        names = sorted((name for name in module.exports if name not in NAMESPACES), key=str.lower)
        blocks += [f"## {prefix}", *_prose(module)]
        blocks.append(
            " · ".join(f"[{n}](#{f'{prefix}{n}'.replace('.', '').lower()})" for n in names)
        )
        for name in names:
            live = getattr(getattr(tt, namespace) if namespace else tt, name)
            blocks += [f"### {prefix}.{name}", *_entry(module[name].final_target, live)]
    return "\n\n".join(blocks) + "\n"


def features_page() -> str:
    features = tt.TimbreFeatures(44100).descriptions
    further = tt.TimbreFeatures(44100, features=["*vibrato*", "psychoacoustic.*"]).descriptions
    blocks = [
        "# Features",
        f"The {len(features)} columns of `TimbreFeatures` and of `timbre-torch extract`, in order. "
        "The unit of a pure number is 1. The last two cells tell which "
        f"[harmless changes](recordings.md#how-far-each-feature-can-be-trusted) move it. {_NOTICE}",
    ]
    for name, members in groupby(features, key=lambda feature: feature.name.split(".")[0]):
        listed = list(members)
        blocks += [f"## {name}", f"{len(listed)} features; see [the model's page]({name}.md)."]
        blocks.append(_feature_table(listed))
    blocks += [
        "## Further features",
        "These are given only when you name them. So are `.mean`, `.std`, `.min` and `.max` of "
        "each toolbox descriptor that has a `.median`. A pattern reaches them only if it matches "
        "none of the columns above: `toolbox.*.mean` does, and `toolbox.*` does not.",
        _feature_table(further),
    ]
    return "\n\n".join(blocks) + "\n"


def _feature_table(features: Sequence[tt.Feature]) -> str:
    modes = moved_by(robust=False), moved_by(robust=True)
    rows = [("Name", "Unit", "Meaning", "Moved by", "With `robust`"), ("---",) * 5]
    rows += [
        (f"`{name}`", unit, _cell(meaning), *(moves[name] for moves in modes))
        for name, unit, meaning in features
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


PAGES = {"api.md": api_page, "features.md": features_page}


def _entry(thing: griffe.Object, live: Any) -> Iterator[str]:
    if not thing.is_class or "__init__" in thing.all_members or hasattr(live, "_fields"):
        yield f"`{thing.name}{_signature(live)}`"
    yield from _prose(thing)
    if thing.is_class and (members := list(_members(thing, live))):
        yield "\n".join(members)


def _members(owner: griffe.Class, live: type) -> Iterator[str]:
    is_record = any(str(base) == "NamedTuple" for base in owner.bases)
    for name, member in owner.all_members.items():
        is_listed = member.docstring or is_record or name in _ALWAYS_LISTED
        if is_listed and not name.startswith("_") and name != "register_constant":
            call = _signature(getattr(live, name)) if member.is_function else ""
            head = f"- `.{name}{call}`"
            text = "\n\n".join(_prose(member)).replace("\n", "\n  ").replace("\n  \n", "\n\n")
            yield f"{head}: {text}" if text else head


def _signature(function: Callable[..., Any]) -> str:
    """Without the types, and with the values of the constants that are defaults."""
    parameters = inspect.signature(function).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return str(inspect.Signature(bare))


def _prose(thing: griffe.Object) -> Iterator[str]:
    for section in thing.docstring.parse(**_PARSING) if thing.docstring else ():
        kind, value = section.kind.value, section.value
        if kind == "text":
            yield _markdown(value)
        elif kind in ("parameters", "attributes"):
            rows = [f"| `{one.name}` | {_cell(one.description)} |" for one in value]
            yield "\n".join([f"| {kind[:-1].capitalize()} | Meaning |", "| --- | --- |", *rows])
        elif kind == "admonition" and value.description.startswith(">>>"):
            yield f"```pycon\n{value.description}\n```"
        elif kind == "admonition":
            yield f"**{section.title}:** {_markdown(value.description)}"
        else:
            text = " ".join(_whole_text(one, kind) for one in value)
            yield f"**{kind.capitalize()}:** {_markdown(text)}"


def _whole_text(item: griffe.DocstringElement, kind: str) -> str:
    label = item.annotation if kind == "raises" else getattr(item, "name", "")
    return f"{label}: {item.description}" if label else item.description


def _markdown(text: str) -> str:
    return text.replace("``", "`")


def _cell(text: str) -> str:
    return re.sub(r"\s+", " ", _markdown(text)).replace("|", r"\|")


def main() -> None:
    for name, write in PAGES.items():
        (ROOT / "docs" / name).write_text(write(), "utf-8")


if __name__ == "__main__":
    main()
