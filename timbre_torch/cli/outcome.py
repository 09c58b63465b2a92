"""Telling the user what became of a table."""

import sys
from typing import TYPE_CHECKING

from timbre_torch.cli.status import Status
from timbre_torch.corpus.problems import counted, printable

if TYPE_CHECKING:
    from timbre_torch.corpus.storage.output import Written

STATUSES = (
    "The exit status is 0 if every file has its rows, 3 if only some have, 1 if none has or the "
    "command was refused, and 2 for a bad option."
)


def say(message: str) -> None:
    """On standard error, and above the progress bar if there is one."""
    from tqdm import tqdm

    tqdm.write(printable(message), file=sys.stderr)


def conclude(written: "Written") -> Status:
    from timbre_torch.corpus.storage.problem_files import problems_path

    output, rows, failures, problems, is_new = written
    if rows is None or (failures and not rows):
        parts = ["timbre-torch: error: no file could be analysed"]
    elif is_new:
        parts = [f"wrote {counted(rows, 'row')} to {output}"]
    else:
        parts = [f"kept {output}, which is up to date; --overwrite computes it again"]
    if failures:
        parts.append(f"{failures} failed, see {problems_path(output, failures=True)}")
    if doubts := sum(not problem.is_failure for problem in problems):
        parts.append(f"{counted(doubts, 'warning')}, see {problems_path(output, failures=False)}")
    say("; ".join(parts))
    if rows is not None and not failures:
        return Status.SUCCESS
    return Status.PARTIAL_SUCCESS if rows else Status.FAILURE
