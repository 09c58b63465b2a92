"""Which sounds go on the map, with their names, labels and ratings."""

import argparse
import os
from pathlib import Path
from typing import NamedTuple

from timbre_torch.cli.outcome import say
from timbre_torch.core.checks import suggest
from timbre_torch.core.precision import Array
from timbre_torch.corpus.inputs.entries import Inputs, gather_inputs
from timbre_torch.corpus.problems import WHOLE, AudioFileError, Span, counted, printable
from timbre_torch.studies.data.rating_files import read_ratings

_INDEX = "index.csv"
_USUAL_LABELS = ("label", "class", "category", "instrument")
_MOST_CLASSES = 20  # in a column that is taken unasked


class Sound(NamedTuple):
    location: str
    span: Span
    name: str
    label: str


class Listing(NamedTuple):
    sounds: list[Sound]
    label_title: str | None
    """None if the sounds have no labels."""
    ratings: Array | None
    """(sound, sound)."""
    failures: list[AudioFileError]
    sources: list[Path]
    """The files that no output may replace."""


def list_sounds(options: argparse.Namespace) -> Listing:
    inputs = _inputs(options)
    files = [Path(os.path.abspath(entry.location)) for entry in inputs.entries]  # noqa: PTH100
    root = os.path.commonpath([file.parent for file in files])
    names = [printable(file.relative_to(root).as_posix()) for file in files]
    columns = {name: cells.to_pylist() for name, cells in inputs.labels.items()}
    columns.setdefault("folder", [name.rpartition("/")[0] or "." for name in names])
    title = _label_column(columns, options.label)
    labels = [""] * len(names) if title is None else [cell.strip() for cell in columns[title]]
    sounds = [
        Sound(location, span, name if span == WHOLE else f"{name} {span}", label)
        for (_, location, span), name, label in zip(inputs.entries, names, labels, strict=True)
    ]
    failures = [problem.as_error() for problem in inputs.unlisted]
    sources = [*map(Path, inputs.sources), *files]
    if options.ratings is None:
        return Listing(sounds, title, None, failures, sources)

    rated = read_ratings(options.ratings, files)
    failures += [AudioFileError(name, "it is rated, but is no sound here") for name in rated.absent]
    if unrated := sorted(set(range(len(sounds))) - set(rated.sounds)):
        say(
            f"warning: left out {counted(len(unrated), 'sound')} without ratings, such as "
            f"{sounds[unrated[0]].name}"
        )
    sounds = [sounds[index] for index in rated.sounds]
    return Listing(sounds, title, rated.matrix, failures, [*sources, options.ratings])


def _inputs(options: argparse.Namespace) -> Inputs:
    if options.manifest is None and len(options.paths) == 1 and options.paths[0]:
        index = Path(options.paths[0], _INDEX)
        if os.path.isfile(index):  # noqa: PTH113
            try:
                inputs = gather_inputs(None, index, options.encoding)
            except (ValueError, OSError) as error:
                say(f"warning: searching the folder instead of {error}")
            else:
                say(f"taking the {counted(len(inputs.entries), 'sound')} that {index} lists")
                return inputs
    return gather_inputs(options.paths, options.manifest, options.encoding)


def _label_column(columns: dict[str, list[str]], asked: str | None) -> str | None:
    if asked is not None:
        if asked not in columns:
            hint = suggest(asked, list(columns)) or f"; there are {list(columns)}"
            raise ValueError(f"--label: the sounds have no column {asked!r}{hint}")
        return asked
    usual = [name for word in _USUAL_LABELS for name in columns if name.lower() == word]
    classes = [
        name
        for name, cells in columns.items()
        if 1 < len(set(cells)) <= min(_MOST_CLASSES, len(cells) - 1)
    ]
    return next(iter(usual + classes), None)
