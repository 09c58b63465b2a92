"""The errors and warnings beside a table. The format is described in docs/extraction-formats.md."""

import csv
import io
from pathlib import Path

from timbre_torch.corpus.problems import Problem, Span, printable
from timbre_torch.corpus.storage.atomic import replacing
from timbre_torch.corpus.storage.formulas import as_path, as_text, from_text
from timbre_torch.corpus.storage.versions import check_version

FORMAT_VERSION = 1
_COLUMNS = ["path", "start", "end", "cause", "format_version"]


def problems_path(table: Path, *, failures: bool) -> Path:
    return table.with_name(f"{table.name}.{'errors' if failures else 'warnings'}.csv")


def write_problems(table: Path, problems: list[Problem]) -> None:
    """Both files; one that would be empty is removed."""
    for failures in (True, False):
        path = problems_path(table, failures=failures)
        if chosen := [problem for problem in problems if problem.is_failure == failures]:
            text = io.StringIO()
            csv.writer(text).writerows([_COLUMNS, *map(_cells, chosen)])
            with replacing(path) as file:
                file.write(text.getvalue().encode())
        else:
            path.unlink(missing_ok=True)


def _cells(problem: Problem) -> list[object]:
    path, cause = as_path(printable(problem.path)), as_text(printable(problem.cause))
    return [path, problem.span.start or None, problem.span.end, cause, FORMAT_VERSION]


def read_problems(table: Path) -> list[Problem]:
    """Those of both files, where they exist. `FileExistsError` if one is not as we write it."""
    problems = []
    for failures in (True, False):
        path = problems_path(table, failures=failures)
        if not path.exists():
            continue
        try:
            with path.open(encoding="utf-8", newline="") as file:
                reader = csv.DictReader(file)
                for row in reader:
                    check_version(path, int(row["format_version"]), FORMAT_VERSION)
                    span = Span(float(row["start"] or 0), float(row["end"]) if row["end"] else None)
                    problems.append(Problem(row["path"], span, from_text(row["cause"]), failures))
                is_ours = reader.fieldnames == _COLUMNS
        except (csv.Error, ValueError, KeyError, TypeError, AttributeError):
            is_ours = False
        if not is_ours:
            raise FileExistsError(f"{printable(path)} is not as timbre-torch wrote it")
    return problems
