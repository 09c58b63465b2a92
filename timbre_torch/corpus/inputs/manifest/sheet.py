"""From a manifest's text to named columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from timbre_torch.corpus.inputs.manifest.text import quoted

OWN_COLUMNS = ("path", "start", "end")
LINES_TO_HEADER = 50

_LONGEST_PATH = 4096
_MOST_CELLS_A_CHARACTER = 100
_DELIMITERS = ",;\t|"
_PATH_SYNONYMS = re.compile(r"(audio|wav)?[ _-]?(file[ _-]?(name|path)?|path)")
_SPACES = " \t\xa0\u200b\u202f\u3000"


class Sheet(NamedTuple):
    columns: dict[str, list[str]]
    """The cells by header; `OWN_COLUMNS` are spelt so and trimmed."""
    lines: list[int]
    """The line that each row ends on."""
    delimiter: str | None
    """None for a plain list, which has no header."""


def parse_sheet(text: str) -> Sheet:
    lines = text.split("\n")
    headers = [
        (index, mark, len(cells))
        for index, line in enumerate(lines[:LINES_TO_HEADER])
        for mark in _DELIMITERS
        if _path_columns(cells := split_cells(line, mark))
    ]
    # The widest wins, so that a title or a wrong delimiter does not.
    index, delimiter, width = max(headers, key=lambda header: header[2], default=(-1, "", 1))
    check_size(width, len(lines), len(text))
    sheet = _table(lines, index, delimiter) if width > 1 else _plain_list(lines, index + 1)
    for line, path in zip(sheet.lines, sheet.columns["path"], strict=True):
        if len(path) > _LONGEST_PATH:
            raise ValueError(f"line {line} is too long for a path: {quoted(path)}")
    return sheet


def check_size(columns: int, rows: int, characters: int) -> None:
    """Short rows are filled up, so a vast header would take memory out of all proportion."""
    if columns * rows > _MOST_CELLS_A_CHARACTER * (characters + 1):
        raise ValueError(f"its header has {columns} columns, far more than its rows")


def first_repeated(names: list[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)


def is_header(line: str) -> bool:
    return any(_path_columns(split_cells(line, mark)) for mark in _DELIMITERS)


def split_cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip(_SPACES) for cell in cells]


def _path_columns(header: list[str]) -> list[int]:
    names = [cell.lower() for cell in header]
    exact = [index for index, name in enumerate(names) if name == "path"]
    return exact or [index for index, name in enumerate(names) if _PATH_SYNONYMS.fullmatch(name)]


def _plain_list(lines: list[str], skipped: int) -> Sheet:
    """A path takes its whole line, commas included."""
    paths = {}
    for number, line in enumerate(lines[skipped:], skipped + 1):
        path = line.strip(_SPACES)
        if len(path) > 1 and path[0] == path[-1] == '"':
            path = path[1:-1].replace('""', '"')
        if path and not path.startswith("# ") and not _path_columns([path]):
            paths[number] = path
    return Sheet({"path": list(paths.values())}, list(paths), None)


def _table(lines: list[str], header_index: int, delimiter: str) -> Sheet:
    header = split_cells(lines[header_index], delimiter)
    names = _column_names(header)
    columns: dict[str, list[str]] = {name: [] for name in names}
    numbers = []
    for number, cells in _rows(lines, header_index, delimiter):
        trimmed = [cell.strip(_SPACES) for cell in cells]
        if not any(trimmed) or trimmed == header:
            continue
        if any(trimmed[len(names) :]):
            raise ValueError(
                f"line {number} has {len(cells)} cells but the header has {len(names)}; "
                f"put a cell that holds {delimiter!r} in double quotes"
            )
        for index, name in enumerate(names):
            kept = trimmed if name in OWN_COLUMNS else cells
            columns[name].append(kept[index] if index < len(cells) else "")
        if not columns["path"][-1]:
            raise ValueError(f"line {number} has no path; fill it in or delete the line")
        numbers.append(number)
    for name, title in zip(names, header, strict=True):
        if not title and not any(cell.strip(_SPACES) for cell in columns[name]):
            del columns[name]
    return Sheet(columns, numbers, delimiter)


def _rows(lines: list[str], header_index: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(
        io.StringIO("\n".join(lines[header_index + 1 :])),
        delimiter=delimiter,
        skipinitialspace=delimiter + " " in lines[header_index],
        # Otherwise a stray quote would swallow the rows after it.
        strict=True,
    )
    number = header_index + 1
    try:
        for cells in reader:
            number = header_index + 1 + reader.line_num
            yield number, cells
    except csv.Error as error:
        if "field limit" in str(error):
            raise ValueError(
                f"line {number + 1} has a cell of more than {csv.field_size_limit():,} characters, "
                "or a double quote that is not closed"
            ) from error
        raise ValueError(
            f"line {number + 1} has a double quote that is not closed at the end of its cell"
        ) from error


def _column_names(header: list[str]) -> list[str]:
    paths = _path_columns(header)
    if len(paths) > 1:
        rivals = " and ".join(quoted(header[index]) for index in paths[:2])
        raise ValueError(f"the columns {rivals} may each hold the paths; name only one 'path'")
    names = [
        title.lower() if title.lower() in ("start", "end") else title or f"column_{index + 1}"
        for index, title in enumerate(header)
    ]
    names[paths[0]] = "path"
    if repeated := first_repeated(names):
        raise ValueError(f"two columns are named {quoted(repeated)}; rename one")
    return names
