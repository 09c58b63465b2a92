"""From a label file's text to spans and their labels."""

from bisect import bisect
from pathlib import PurePath
from typing import NamedTuple

from timbre_torch.corpus.inputs.discovery import SUFFIXES
from timbre_torch.corpus.inputs.labels.layouts import name_columns
from timbre_torch.corpus.inputs.labels.rows import Rows, looks_like_labels, split_rows
from timbre_torch.corpus.inputs.labels.svl import looks_like_svl, svl_rows
from timbre_torch.corpus.inputs.manifest.sheet import check_size, first_repeated
from timbre_torch.corpus.inputs.manifest.text import quoted
from timbre_torch.corpus.inputs.manifest.times import read_times
from timbre_torch.corpus.problems import Span


class Labels(NamedTuple):
    spans: list[Span]
    columns: dict[str, list[str]]
    """All but the times."""
    doubt: str | None


def is_label_text(text: str) -> bool:
    return looks_like_svl(text) or looks_like_labels(text)


def parse_labels(text: str) -> Labels:
    rows = svl_rows(text) if looks_like_svl(text) else split_rows(text)
    if not rows.cells:
        raise ValueError("it holds no labels")
    names, doubt = (rows.header, None) if rows.header else name_columns(rows)
    check_size(len(names), len(rows.cells), len(text))
    columns = _columns(rows, names)
    if "start" not in columns:
        raise ValueError("its times count samples; export it again with times in seconds")
    spans = _spans(rows, columns)
    for name, cells in columns.items():
        if name != "label" and all(PurePath(cell).suffix.lower() in SUFFIXES for cell in cells):
            raise ValueError(
                f"it has no column named 'path'; if {quoted(name)} is that one, rename it"
            )
    return Labels(spans, columns, doubt)


def _columns(rows: Rows, header: list[str]) -> dict[str, list[str]]:
    header = header.copy()
    while not header[-1]:
        header.pop()
    names = [title or f"column_{index}" for index, title in enumerate(header, 1)]
    if repeated := first_repeated(names):
        raise ValueError(f"two columns may each hold the {repeated[:50]}; rename one")
    columns: dict[str, list[str]] = {name: [] for name in names}
    for line, cells in rows.cells.items():
        while len(cells) > len(names) and not cells[-1].strip():
            cells.pop()
        if len(cells) > len(names) and names[-1] != "label":
            raise ValueError(f"line {line} has {len(cells)} cells but the header has {len(names)}")
        cells = [*cells, *[""] * (len(names) - len(cells))]
        cells[len(names) - 1 :] = [rows.delimiter.join(cells[len(names) - 1 :])]
        for name, cell in zip(names, cells, strict=True):
            columns[name].append(cell.strip())
    return columns


def _spans(rows: Rows, columns: dict[str, list[str]]) -> list[Span]:
    """Takes the times out of `columns`. A point lasts until the next label starts."""
    lines, has_ends = list(rows.cells), "end" in columns
    others = columns.pop("end" if has_ends else "duration", [""] * len(lines))
    times = read_times(columns.pop("start"), others, lines, rows.delimiter)
    starts = sorted(start for start, _ in times if start is not None)
    spans = []
    for line, (start, end) in zip(lines, times, strict=True):
        if start is None:
            raise ValueError(f"line {line} has no start; fill it in or delete the line")
        if end is not None and not has_ends:
            end += start
        if end is not None and end < start:
            raise ValueError(f"line {line}: the end {end:g} is earlier than the start {start:g}")
        if end is None or end == start:
            following = bisect(starts, start)
            end = starts[following] if following < len(starts) else None
        spans.append(Span(start, end))
    return spans
