"""Telling the user what became of a table."""

import os
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, TextIO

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

    try:
        tqdm.write(printable(message), file=sys.stderr)
        sys.stderr.flush()
    except (OSError, ValueError):  # Its reader has gone, and the work goes on.
        silence(sys.stderr)


def silence(stream: TextIO) -> None:
    """Or Python would complain again at exit, of what is left in the stream's buffer."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


def stand_in_for_closed_streams() -> None:
    """A file that we open would take a closed stream's number, and libraries would write to it."""
    while (number := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(number)
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None or getattr(stream, "closed", False):
            # It lives as long as the process.
            setattr(sys, name, open(os.open(os.devnull, os.O_WRONLY), "w", closefd=False))  # noqa: SIM115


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
