"""Reading a matrix of dissimilarity ratings, as spreadsheets and statistics programs save it."""

import csv
import itertools
import re
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from timbre_torch.core.precision import Array
from timbre_torch.corpus.inputs.manifest.sheet import first_repeated
from timbre_torch.corpus.inputs.manifest.text import quoted, readings
from timbre_torch.corpus.problems import printable
from timbre_torch.studies.data.ratings import pair_ratings, sounds_named

# The comma comes late, since it may be the decimal mark.
_DELIMITERS = "\t;|, "
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d?[.,]\d{3}")
_BLANK = re.compile(r"[-\u2013\u2014.*x]*|#?n/?a|nan|null|none", re.IGNORECASE)

Finder = Callable[[str], list[int]]


class Ratings(NamedTuple):
    sounds: list[int]
    """The index of each row's sound, rising."""
    matrix: Array
    """Symmetric and complete, with zeros on the diagonal."""
    absent: list[str]
    """The names that fit no sound."""


class _Row(NamedTuple):
    line: int
    cells: list[str]
    """Without the empty ones at the end."""


def read_ratings(path: Path, sounds: Sequence[Path]) -> Ratings:
    """The ratings of those `sounds` that the file names. One without names is in their order."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise type(error)(f"cannot read the ratings {printable(path)}: {error.strerror}") from None
    find = cache(partial(sounds_named, sounds))
    try:
        # Of the code pages that the bytes may be in, the right one names most sounds.
        tables = map(_rows, readings(data, None, "save the matrix as CSV in UTF-8").values())
        rows = max(tables, key=lambda rows: _foreign_names_found(rows, find))
        names, matrix = _parse(rows, find, len(sounds))
        if names is not None:
            return _matched(names, matrix, find)
        ratings = Ratings(list(range(len(sounds))), _complete(matrix, sounds), [])
    except ValueError as error:
        raise ValueError(f"the ratings {printable(path)}: {error}") from None
    order = ", ".join(printable(sound.name) for sound in sounds)
    warnings.warn(f"the ratings name no sounds, so their order is taken as: {order}", stacklevel=2)
    return ratings


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _is_name(cell: str) -> bool:
    return not _is_number(cell) and not _BLANK.fullmatch(cell)


def _foreign_names_found(rows: list[_Row], find: Finder) -> int:
    return sum(bool(find(cell)) for row in rows for cell in row.cells if not cell.isascii())


def _rows(text: str) -> list[_Row]:
    """Split at the first delimiter that parts two numbers, without empty rows or a margin."""
    for delimiter in _DELIMITERS:
        rows = []
        for number, line in enumerate(text.split("\n"), 1):
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            except csv.Error as error:
                raise ValueError(f"line {number} cannot be read: {error}") from None
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(_Row(number, cells))
        if any(sum(map(_is_number, row.cells)) > 1 for row in rows):
            wide = (row.cells for row in rows if len(row.cells) > 1)
            margin = min(next(at for at, cell in enumerate(cells) if cell) for cells in wide)
            return [_Row(line, cells[margin:]) for line, cells in rows if cells[margin:]]
    raise ValueError("it holds no matrix of numbers, with a row and a column for each sound")


def _parse(rows: list[_Row], find: Finder, count: int) -> tuple[list[str] | None, Array]:
    """The names, if there are any, and the square matrix with NaN in its empty cells."""
    first = next(at for at, row in enumerate(rows) if any(map(_is_number, row.cells)))
    if _numbers_the_columns(rows[first:], find, count):
        header, rows = rows[first].cells, rows[first + 1 :]
        has_row_names = not _is_number(header[0])
    else:
        above = [row.cells for row in rows[:first] if sum(map(_is_name, row.cells)) > 1]
        header = max(reversed(above), key=len, default=[])
        starts = [row.cells[0] for row in rows if any(map(_is_number, row.cells))]
        has_row_names = 2 * sum(map(_is_name, starts)) > len(starts)
    # Titles and notes go. A triangle without its diagonal has a row with a name alone.
    rows = [
        row
        for row in rows
        if any(map(_is_number, row.cells))
        or (has_row_names and find(row.cells[0]) and not any(map(_is_name, row.cells[1:])))
    ]
    down = [row.cells[0] for row in rows] if has_row_names else []
    has_corner = header and has_row_names and header[0] not in down and not find(header[0])
    across = [_as_spelt_in(down, name, find) for name in (header[1:] if has_corner else header)]
    for names in (down, across):
        if repeated := first_repeated([name for name in names if name]):
            raise ValueError(f"it names {quoted(repeated)} twice")

    rows = [_Row(line, cells[has_row_names:]) for line, cells in rows]
    if set(down) & set(across):
        notes = [at for at, name in enumerate(across) if name not in down and not find(name)]
        values = _values(rows, notes)
        if values.shape[1] > len(across):
            raise ValueError(f"it has {values.shape[1]} columns, but names {len(across)}")
        names = list(dict.fromkeys(across + down))
        matrix = np.full((len(names), len(names)), np.nan)
        places = [names.index(name) for name in down], [names.index(name) for name in across]
        matrix[np.ix_(places[0], places[1][: values.shape[1]])] = values
        is_kept = np.isfinite(matrix).any(0) | [name in down or bool(find(name)) for name in names]
        names, matrix = [*itertools.compress(names, is_kept)], matrix[np.ix_(is_kept, is_kept)]
    else:
        names = down or [name for name in across if name]
        matrix = _square(_values(rows), len(names) or count)
    counts = [[str(start + at) for at in range(count)] for start in (0, 1)]
    is_nameless = not names or (names in counts and not all(map(find, names)))
    return None if is_nameless else names, matrix


def _as_spelt_in(names: list[str], name: str, find: Finder) -> str:
    """A column may name its sound otherwise than the row does, such as with the file's suffix."""
    if name in names or len(find(name)) != 1:
        return name
    return next((other for other in names if find(other) == find(name)), name)


def _numbers_the_columns(rows: list[_Row], find: Finder, count: int) -> bool:
    """Whether the first row is a header like 1, 2, 3, and not the first sound's ratings."""
    corner, *rest = cells = rows[0].cells
    names = cells if _is_number(corner) else rest
    if not (all(map(str.isdecimal, names)) and len(set(names)) == len(names) == len(rows) - 1):
        return False
    heads_the_rows = names == [row.cells[0] for row in rows[1:]]
    return _is_number(corner) or (heads_the_rows and (len(names) == count or all(map(find, names))))


def _values(rows: list[_Row], notes: Sequence[int] = ()) -> Array:
    """The columns in `notes` belong to no sound, so they may hold text."""
    lengths = [len(row.cells) for row in rows]
    # An upper triangle whose rows all start at the left margin.
    is_packed = all(a - b == 1 for a, b in itertools.pairwise(lengths))
    values, marks = np.full((len(rows), max(lengths)), np.nan), set()
    for at, (line, cells) in enumerate(rows):
        for column, cell in enumerate(cells, at * is_packed):
            if _is_name(cell) and column not in notes:
                raise ValueError(f"line {line} has {quoted(cell)} where a rating should be")
            if _is_number(cell):
                marks |= set(cell) & set(".,")
                if len(marks) > 1:
                    raise ValueError(
                        f"line {line} has {cell}, but others have another decimal mark"
                    )
                values[at, column] = float(cell.replace(",", "."))
    _refuse_thousands(rows, values)
    return values


def _refuse_thousands(rows: list[_Row], values: Array) -> None:
    """Beside whole numbers like 450, a cell like 1,325 is more likely 1325 than 1.325."""
    numbers = ((line, cell) for line, cells in rows for cell in cells if _is_number(cell))
    marked = [(line, cell) for line, cell in numbers if set(cell) & set(".,")]
    if marked and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in marked):
        line, cell = marked[0]
        if (values > 100).any():
            raise ValueError(
                f"line {line} has {cell}, which may have a decimal or a thousands mark; save the "
                "ratings without thousands marks, or with two decimals"
            )


def _square(values: Array, size: int) -> Array:
    """Where names do not tell each cell's place."""
    is_filled = ~np.isnan(values)
    values = values[is_filled.any(1)][:, is_filled.any(0)]
    is_filled = ~np.isnan(values)
    is_lower, is_upper = not np.triu(is_filled, 1).any(), not np.tril(is_filled, -1).any()
    # A triangle's edge is the diagonal only if it is low: sounds are most like themselves.
    edge = np.nan_to_num(values.diagonal())
    is_low = not edge.any() or edge.max() < np.nanmedian(values)
    if values.shape == (size, size) and (is_low or not (is_lower or is_upper)):
        return values
    if values.shape == (size - 1, size - 1) and (is_lower or is_upper) and edge.any():
        return np.pad(values.T if is_upper else values, ((1, 0), (0, 1)), constant_values=np.nan)
    if values.shape == (size, size):
        raise ValueError(
            f"its diagonal is not low, so these are similarities, or a triangle for {size + 1} "
            f"sounds where there are {size}"
        )
    raise ValueError(
        f"it has {len(values)} rows and {values.shape[1]} columns of ratings for {size} sounds; "
        "name the sounds in the first row and the first column"
    )


def _matched(names: list[str], matrix: Array, find: Finder) -> Ratings:
    rows: dict[int, int] = {}
    for row, name in enumerate(names):
        if len(found := find(name)) > 1:
            raise ValueError(f"{quoted(name)} fits {len(found)} of the sounds; add its folder")
        if found and rows.setdefault(found[0], row) != row:
            raise ValueError(f"{quoted(names[rows[found[0]]])} and {quoted(name)} are one sound")
    absent = [name for name in names if name and not find(name)]
    if absent and len(rows) < 3:
        raise ValueError(f"its names must be the files', but no file is called {quoted(absent[0])}")
    kept = [rows[sound] for sound in sorted(rows)]
    try:
        complete = _complete(matrix[np.ix_(kept, kept)], [names[row] for row in kept])
    except ValueError as error:
        # A misspelt name takes its row of ratings with it.
        hint = f"; also, no file is called {quoted(absent[0])}" if absent else ""
        raise ValueError(f"{error}{hint}") from None
    return Ratings(sorted(rows), complete, absent)


def _complete(matrix: Array, names: Sequence[str | Path]) -> Array:
    upper = np.triu_indices(len(matrix), 1)
    for half in (upper, upper[::-1]):
        # Many programs fill the unused triangle with zeros.
        if not np.nan_to_num(matrix[half]).any():
            matrix[half] = np.nan
    ratings, complete = pair_ratings(matrix, len(matrix)), np.zeros_like(matrix)
    lowest = np.fmin(matrix[upper], matrix.T[upper])
    for pair in np.flatnonzero(~(lowest >= 0)):
        a, b = (quoted(printable(names[side[pair]])) for side in upper)
        fault = "has no rating" if np.isnan(lowest[pair]) else "has a rating below 0"
        raise ValueError(f"the pair {a} and {b} {fault}")
    complete[upper] = ratings
    return complete + complete.T
