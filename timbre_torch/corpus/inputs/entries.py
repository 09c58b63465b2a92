"""What a run is asked to analyse, from folders or from a manifest."""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

import pyarrow as pa

from timbre_torch.corpus.inputs.discovery import find_audio
from timbre_torch.corpus.inputs.labels.reading import (
    is_label_file,
    read_label_file,
    read_label_folder,
)
from timbre_torch.corpus.inputs.manifest.reading import Manifest, parse_manifest, read_text
from timbre_torch.corpus.problems import WHOLE, AnyPath, Problem, Span, printable
from timbre_torch.corpus.running.messages import Key
from timbre_torch.corpus.storage.formulas import from_text
from timbre_torch.corpus.storage.tables import has_apostrophes

_NOT_BOTH = "give files and folders, or a manifest, but not both, unless it labels one recording"


class Entry(NamedTuple):
    path: str
    """As the user wrote it, for the table."""
    location: str
    span: Span


@dataclass(frozen=True)
class Inputs:
    entries: list[Entry]
    sources: list[str]
    """The arguments, as absolute paths."""
    unlisted: list[Problem] = field(default_factory=list)
    """The arguments and folders that gave no entry."""
    has_times: bool = False
    labels: dict[str, pa.Array] = field(default_factory=dict)
    is_manifest: bool = False

    def part(self, index: int, count: int) -> Self:
        """One of `count` consecutive parts, from 1. Laid end to end they are the whole."""
        first, stop = (len(self.entries) * edge // count for edge in (index - 1, index))
        return replace(
            self,
            entries=self.entries[first:stop],
            unlisted=self.unlisted if index == 1 else [],
            labels={name: cells[first:stop] for name, cells in self.labels.items()},
        )

    def digest(self) -> str:
        """The same for two lists only if they name the same stretches in the same order."""
        digest = hashlib.sha256()
        for entry in self.entries:
            digest.update(
                f"{printable(entry.path)}\0{entry.span.start}\0{entry.span.end}\0".encode()
            )
        return digest.hexdigest()

    def state(self, keys: list[Key]) -> str:
        """Changes with any label, and with the size or time of any file."""
        labels = json.dumps([cells.to_pylist() for cells in self.labels.values()])
        return hashlib.sha256(b"".join(keys) + labels.encode()).hexdigest()


def gather_inputs(
    paths: AnyPath | Iterable[AnyPath] | None, manifest: AnyPath | None, encoding: str | None
) -> Inputs:
    paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths or ())
    if manifest is not None:
        return _from_manifest(Path(manifest), encoding, list(map(Path, paths)))
    if encoding is not None:
        raise ValueError("encoding is that of a manifest, and none was given")
    if not paths:
        raise ValueError("give files or folders to analyse, or a manifest")
    if "" in paths:
        raise ValueError("a path is empty; write . for the current folder")
    files, unlisted = find_audio(paths)
    if not files:
        raise FileNotFoundError("; ".join(str(problem.as_error()) for problem in unlisted))
    entries = [Entry(file, file, WHOLE) for file in files]
    return Inputs(entries, [absolute(path) for path in paths], unlisted)


def absolute(path: AnyPath) -> str:
    return str(Path(path).absolute())


def _read(path: Path, encoding: str | None, recordings: list[Path]) -> Manifest:
    if path.is_dir() and not recordings:
        return read_label_folder(path, encoding)
    if len(recordings) > 1 or any(one.is_dir() for one in recordings):
        raise ValueError(f"{_NOT_BOTH}; for many label files, give their folder as the manifest")
    text = "" if path.is_dir() else read_text(path, encoding)
    if is_label_file(path, text):
        return read_label_file(path, text, recordings[0] if recordings else None)
    if recordings:
        raise ValueError(_NOT_BOTH)
    return parse_manifest(path, text)


def _from_manifest(path: Path, encoding: str | None, recordings: list[Path]) -> Inputs:
    paths, locations, spans, labels = _read(path, encoding, recordings)
    if has_apostrophes(path):  # one of our own tables serves as the list
        labels = {from_text(name): list(map(from_text, cells)) for name, cells in labels.items()}
    return Inputs(
        list(map(Entry, paths, locations, spans or [WHOLE] * len(paths))),
        [absolute(one) for one in (path, *recordings)],
        has_times=spans is not None,
        labels={
            printable(name): pa.array(map(printable, cells), pa.string())
            for name, cells in labels.items()
        },
        is_manifest=True,
    )
