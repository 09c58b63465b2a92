"""A manifest's start and end columns, in seconds."""

import math
import re

from timbre_torch.corpus.inputs.manifest.sheet import Sheet
from timbre_torch.corpus.inputs.manifest.text import quoted
from timbre_torch.corpus.problems import WHOLE, Span

_NUMBER = re.compile(r"\+?(\d+(?:[.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]?\d(?:[.,]\d+)?)")
_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# Such as 1,250.75 or 1 250, where the mark between the thousands can be nothing else.
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,\s'])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")


def read_spans(sheet: Sheet) -> list[Span]:
    blank = [""] * len(sheet.lines)
    starts, ends = sheet.columns.get("start", blank), sheet.columns.get("end", blank)
    times, spans = read_times(starts, ends, sheet.lines, sheet.delimiter), []
    for line, start, end, seconds in zip(sheet.lines, starts, ends, times, strict=True):
        span = Span(seconds[0] or 0.0, seconds[1])
        if span.end is not None and span.end <= span.start:
            raise ValueError(
                f"line {line}: the end {quoted(end)} is not later than the start {quoted(start)}"
            )
        spans.append(WHOLE if span == WHOLE else span)
    return spans


def read_times(
    starts: list[str], ends: list[str], lines: list[int], delimiter: str | None
) -> list[tuple[float | None, float | None]]:
    """None for a blank cell."""
    starts, ends = list(map(_ungrouped, starts)), list(map(_ungrouped, ends))
    # Where no time shows which mark is the decimal one, semicolons speak for the comma.
    clear = "".join(cell for cell in starts + ends if not _MAY_BE_THOUSANDS.fullmatch(cell))
    marks = {mark for mark in ".," if mark in clear} or {".", *("," * (delimiter == ";"))}
    return [
        (_seconds(start, marks, line), _seconds(end, marks, line))
        for line, start, end in zip(lines, starts, ends, strict=True)
    ]


def is_time(cell: str) -> bool:
    """A negative one too, so that it is refused as a time rather than taken for text."""
    return any(pattern.fullmatch(cell.removeprefix("-")) for pattern in (_NUMBER, _CLOCK))


def _ungrouped(cell: str) -> str:
    grouped = _GROUPED.fullmatch(cell)
    return cell.replace(grouped[1], "") if grouped and not _NUMBER.fullmatch(cell) else cell


def _seconds(cell: str, decimal_marks: set[str], line: int) -> float | None:
    if not cell:
        return None
    if _MAY_BE_THOUSANDS.fullmatch(cell) and cell[-4] not in decimal_marks:
        raise ValueError(
            f"line {line}: the time {quoted(cell)} may have a decimal or a thousands separator; "
            f"write {cell[:-4]}.{cell[-3:]}0 or {cell[:-4]}{cell[-3:]}"
        )
    if clock := _CLOCK.fullmatch(cell):
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups("0"))
        if math.isfinite(seconds := 3600 * hours + 60 * minutes + seconds):
            return seconds
    if _NUMBER.fullmatch(cell) and math.isfinite(seconds := float(cell.replace(",", "."))):
        return seconds
    raise ValueError(
        f"line {line}: {quoted(cell)} is not a time; write seconds from the recording's start, "
        "such as 83.5 or 1:23.5"
    )
