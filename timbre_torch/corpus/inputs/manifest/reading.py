"""Reading a manifest, and finding the files that it names."""

import os
import re
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from timbre_torch.corpus.inputs.manifest.sheet import OWN_COLUMNS, Sheet, parse_sheet
from timbre_torch.corpus.inputs.manifest.text import quoted, readings
from timbre_torch.corpus.inputs.manifest.times import read_spans
from timbre_torch.corpus.problems import Span, printable

_PATHS_TRIED, _LINES_TRIED_FIRST = 200, 1000
# Such a column may as well hold the time of day, so it is not taken for seconds unasked.
_LOOKALIKES = {
    column: re.compile(rf"({words})[ _-]?(time)?[ _-]?[(\[]?(s|secs?|seconds)?[)\]]?", re.I)
    for column, words in {"start": "start|begin|onset", "end": "end|stop|offset"}.items()
}


class Manifest(NamedTuple):
    paths: list[str]
    """As written."""
    locations: list[str]
    spans: list[Span] | None
    labels: dict[str, list[str]]


def read_manifest(path: Path, encoding: str | None) -> Manifest:
    return parse_manifest(path, read_text(path, encoding))


def read_text(path: Path, encoding: str | None) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise type(error)(f"cannot read the manifest {printable(path)}: {error.strerror}") from None
    try:
        return _likeliest(readings(data, encoding), _folders(path), path)
    except ValueError as error:
        raise ValueError(f"the manifest {printable(path)}: {error}") from None


def names_a_file(text: str, path: Path) -> bool:
    names = filter(None, (line.strip().strip('"') for line in text.split("\n")))
    found = (_find(name, folder) for name in dict.fromkeys(names) for folder in _folders(path))
    return any(one and not Path(one).is_dir() for one in found)


def parse_manifest(path: Path, text: str) -> Manifest:
    try:
        sheet = parse_sheet(text)
        if not sheet.lines:
            raise ValueError("it lists no files")
        spans = read_spans(sheet) if sheet.columns.keys() & {"start", "end"} else None
    except ValueError as error:
        raise ValueError(f"the manifest {printable(path)}: {error}") from None
    labels = {name: cells for name, cells in sheet.columns.items() if name not in OWN_COLUMNS}
    for doubt in _doubts(sheet, labels):
        warnings.warn(f"the manifest {printable(path)}: {doubt}", stacklevel=2)
    return Manifest(sheet.columns["path"], _locate(sheet, _folders(path), path), spans, labels)


def _folders(path: Path) -> list[Path]:
    return list(dict.fromkeys([path.parent, Path()]))


def _doubts(sheet: Sheet, labels: dict[str, list[str]]) -> Iterator[str]:
    for name, cells in labels.items():
        for column, lookalike in _LOOKALIKES.items():
            if column not in sheet.columns and lookalike.fullmatch(name):
                yield f"the column {quoted(name)} is only a label; to cut there, name it {column!r}"
        rows = zip(sheet.lines, cells, strict=True)
        if line := next((line for line, cell in rows if printable(cell) != cell), None):
            yield f"line {line} has a byte that is not UTF-8, which the table shows as \\xNN"


def _locate(sheet: Sheet, folders: list[Path], path: Path) -> list[str]:
    names = sheet.columns["path"]
    distinct = dict.fromkeys(names)  # a recording is listed once for each of its spans
    relative = [name for name in distinct if not Path(name).is_absolute()]
    # One folder serves all, so that a file that is missing is never taken from another corpus.
    folder = next((one for one in folders if any(_find(n, one) for n in relative)), folders[0])
    found = {name: _find(name, folder) for name in distinct}
    if not any(found.values()):
        raise FileNotFoundError(f"the manifest {printable(path)}: {_why_none_is_found(sheet)}")
    return [found[name] or str(folder / _as_utf8(name)) for name in names]


def _find(name: str, folder: Path) -> str | None:
    """Windows writes backslashes, and macOS may store a letter and its accent apart."""
    slashed = name.replace("\\", "/")
    spellings = [name, slashed, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD"))]
    spellings += [_as_utf8(one) for one in spellings]
    candidates = (str(folder / one) for one in dict.fromkeys(spellings))
    return next(filter(os.path.lexists, candidates), None)


def _as_utf8(name: str) -> str:
    """Names on a disk are UTF-8 even for a job whose locale is another."""
    return os.fsdecode(name.encode(errors="surrogateescape"))


def _likeliest(texts: dict[str, str], folders: list[Path], path: Path) -> str:
    """The right code page is the one in which the listed names are those on the disk."""
    if len(texts) == 1:
        return next(iter(texts.values()))

    def names_found(text: str) -> int:
        try:
            names = [name for name in parse_sheet(text).columns["path"] if not name.isascii()]
        except ValueError:
            return -1
        return sum(any(_find(name, one) for one in folders) for name in names[:_PATHS_TRIED])

    def best_of(encodings: list[str], lines: int | None) -> list[str]:
        starts = ("\n".join(texts[encoding].split("\n")[:lines]) for encoding in encodings)
        scores = dict(zip(encodings, map(names_found, starts), strict=True))
        return [encoding for encoding, score in scores.items() if score == max(scores.values())]

    # The start of a long list mostly settles it, and saves parsing all of it twenty times.
    best = best_of(list(texts), _LINES_TRIED_FIRST)
    if len(best) > 1 and texts[best[0]].count("\n") >= _LINES_TRIED_FIRST:
        best = best_of(best, None)
    if len(best) > 1:
        chosen, rival = (texts[encoding].split("\n") for encoding in best[:2])
        number, line = next(
            (number, line) for number, line in enumerate(chosen, 1) if line != rival[number - 1]
        )
        warnings.warn(
            f"the manifest {printable(path)} is not UTF-8, and was read as {best[0]}. If line "
            f"{number} should not read {quoted(line)}, name the code page with --encoding",
            stacklevel=2,
        )
    return texts[best[0]]


def _why_none_is_found(sheet: Sheet) -> str:
    first = printable(sheet.columns["path"][0])
    if sheet.delimiter is None and any(mark in first for mark in ",;\t|"):
        return f"it has no column named 'path'; its first line is {quoted(first)}"
    return (
        f"none of its files exists; the first is {quoted(first)}. Paths count from the manifest's "
        "folder, or else from the current one"
    )
