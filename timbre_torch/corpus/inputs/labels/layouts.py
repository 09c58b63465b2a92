"""What the columns of a label file without a header mean."""

import re
from itertools import pairwise

from timbre_torch.corpus.inputs.labels.rows import Rows
from timbre_torch.corpus.inputs.manifest.times import is_time, read_times

# Each program gives itself away by the decimals that it writes for a time.
_AUDACITY = re.compile(r"-?\d+[.,]\d{6}")
_SONIC_VISUALISER = re.compile(r"-?\d+[.,]\d{9}")
_REMEDY = "add a first line that names the columns, such as start,end,label or start,duration,label"


def name_columns(rows: Rows) -> tuple[list[str], str | None]:
    """The names, and what is in doubt about them. The last column takes the rest of a line."""
    first, second, third, fourth = (
        [cells[index].strip() if index < len(cells) else "" for cells in rows.cells.values()]
        for index in range(4)
    )
    if rows.delimiter == "\t" and any(
        _AUDACITY.fullmatch(start) and _AUDACITY.fullmatch(end)
        for start, end in zip(first, second, strict=True)
    ):
        return ["start", "end", "label"], None
    if _are(_SONIC_VISUALISER, first) and not _are(_SONIC_VISUALISER, second):
        if not _are(_SONIC_VISUALISER, third):
            has_values = any(third) and all(map(is_time, second))
            return ["start", *["value"] * has_values, "label"], None
        # Notes have a level, where regions may have a number for a label.
        has_levels = all(is_time(cell) and float(cell.replace(",", ".")) <= 1 for cell in fourth)
        return ["start", "value", "duration", *["level"] * has_levels, "label"], None
    if 2 * sum(map(is_time, second)) <= sum(map(bool, second)):
        return ["start", "label"], None
    return ["start", "end", "label"], _doubt_ends(rows, first, second, all(map(is_time, third)))


def _are(pattern: re.Pattern[str], cells: list[str]) -> bool:
    return all(map(pattern.fullmatch, cells))


def _doubt_ends(rows: Rows, first: list[str], second: list[str], has_third: bool) -> str | None:
    """They are ends if the labels then follow each other, whereas durations would overlap."""
    times = read_times(first, second, list(rows.cells), rows.delimiter)
    pairs = sorted((start or 0.0, other) for start, other in times if other is not None)
    steps = [(start, other, following) for (start, other), (following, _) in pairwise(pairs)]
    may_be_ends = all(start <= other for start, other in pairs)
    if (
        may_be_ends
        and all(other <= following for _, other, following in steps)
        and any(start + other > following + 0.001 for start, other, following in steps)
    ):
        return None
    if may_be_ends and rows.delimiter == "\t" and not has_third:
        return f"its second column was read as end times, as Audacity does; if not so, {_REMEDY}"
    raise ValueError(f"its second column may hold end times, durations or values; {_REMEDY}")
