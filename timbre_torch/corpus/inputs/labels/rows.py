"""From a label file's text to rows of cells."""

import re
from typing import NamedTuple

from timbre_torch.corpus.inputs.manifest.sheet import LINES_TO_HEADER, is_header, split_cells
from timbre_torch.corpus.inputs.manifest.text import quoted
from timbre_torch.corpus.inputs.manifest.times import is_time

_DELIMITERS = "\t;|, "
_TITLES = {
    column: re.compile(rf"({words})[ _-]?(time)?[ _-]?[(\[]?(s|secs?|seconds)?[)\]]?", re.I)
    for column, words in {
        "start": "start|begin|onset|time",
        "end": "end|stop|offset",
        "duration": "duration|dur|length",
    }.items()
}
_KNOWN = ("frame", "value", "level", "label")


class Rows(NamedTuple):
    header: list[str] | None
    """Titles that mean ``start``, ``end`` or ``duration`` are spelt so."""
    cells: dict[int, list[str]]
    """By line."""
    delimiter: str


def looks_like_labels(text: str) -> bool:
    """Whether it has lines that start with a time, or a title for times, but no path column."""
    lines = text.split("\n", LINES_TO_HEADER)[:LINES_TO_HEADER]
    others = [line for line in lines if not any(_is_row(line, mark) for mark in _DELIMITERS)]
    has_title = any(_header(line, mark) for line in others for mark in _DELIMITERS[:-1])
    return (has_title or len(others) < len(lines)) and not any(map(is_header, others))


def split_rows(text: str) -> Rows:
    lines = {
        number: line
        for number, line in enumerate(text.split("\n"), 1)
        # After a label, Audacity gives the frequencies of a spectral selection behind a backslash.
        if line.strip(_DELIMITERS + '"\xa0') and not line.lstrip(' "').startswith(("\\", "# "))
    }
    delimiter = max(_DELIMITERS, key=lambda mark: _fit(list(lines.values()), mark))
    header: list[str] | None = None
    titles: dict[int, list[str]] = {}
    rows: dict[int, list[str]] = {}
    for number, line in lines.items():
        if (names := _header(line, delimiter)) and (names == header or not (header or rows)):
            header = names
        elif header or rows or _is_row(line, delimiter):
            rows[number] = _cells(line, delimiter)
        else:
            titles[number] = _cells(line, delimiter)
    if header is None:
        _check_titles(titles, delimiter)
        if delimiter == "\t" and all(re.fullmatch(r"\d+,\d+", line) for line in lines.values()):
            raise ValueError(
                "its commas may be decimal marks or may part two columns; "
                "use decimal points, or add a first line such as start,end"
            )
    return Rows(header, rows, delimiter)


def _fit(lines: list[str], mark: str) -> tuple[bool, bool, int]:
    """A header that the mark divides settles it. So does a tab or semicolon after a time, since
    commas may be decimal marks. Otherwise the lines that it makes rows count."""
    lines = lines[:LINES_TO_HEADER]
    is_titled = mark != " " and any(len(_header(line, mark) or ()) > 1 for line in lines)
    rows = [line for line in lines if _is_row(line, mark)]
    return is_titled, mark in "\t;" and any(mark in row for row in rows), len(rows)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    # Audacity does not quote, so a quotation mark belongs to the label.
    if '"' not in line or (delimiter == "\t" and not line.startswith('"')):
        return line.strip(" ").split(delimiter)
    return split_cells(line, delimiter) or [line]


def _is_row(line: str, delimiter: str) -> bool:
    cells = _cells(line, delimiter)
    # A name such as "01 Intro.wav" is no row, so spaces must part two times.
    leading = 2 if delimiter == " " else 1
    return len(cells) >= leading and all(is_time(cell.strip()) for cell in cells[:leading])


def _header(line: str, delimiter: str) -> list[str] | None:
    def name(title: str) -> str:
        meant = (column for column, pattern in _TITLES.items() if pattern.fullmatch(title))
        return next(meant, title.lower() if title.lower() in _KNOWN else title)

    names = [name(title) for title in split_cells(line.strip(" "), delimiter)]
    return names if {"start", "frame"} & set(names) and not any(map(is_time, names)) else None


def _check_titles(titles: dict[int, list[str]], delimiter: str) -> None:
    """A title is passed over, but not a mistyped row or a header that may change the meaning."""
    for number, cells in titles.items():
        if delimiter != " " and sum(bool(cell.strip()) for cell in cells) > 1:
            raise ValueError(
                f"line {number} starts with {quoted(cells[0])}, which is not a time; "
                "if it is a header, name the columns start, and end or duration"
            )
