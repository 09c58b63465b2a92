"""The table and the files beside it: what may be replaced, and replacing it."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from timbre_torch.corpus.problems import Problem, counted, printable
from timbre_torch.corpus.storage.atomic import clear_partials, prepare_folder
from timbre_torch.corpus.storage.journal import journal_path
from timbre_torch.corpus.storage.origins import Origins
from timbre_torch.corpus.storage.problem_files import problems_path, read_problems, write_problems
from timbre_torch.corpus.storage.tables import (
    Record,
    is_csv,
    read_paths,
    read_record,
    sidecar,
    write_table,
)
from timbre_torch.corpus.storage.versions import NewerFormatError

SUFFIXES = (".parquet", ".csv")


class Written(NamedTuple):
    """What a run or a merge came to."""

    output: Path
    rows: int | None
    """None if there were none to write."""
    failures: int
    problems: list[Problem]
    is_new: bool = True


def check_output(output: Path, overwrite: bool) -> None:
    """Refuse before the work starts what would fail, or destroy a file, when it ends."""
    if output.suffix.lower() not in SUFFIXES:
        raise ValueError(f"the output must end in .parquet or .csv, got {output.name!r}")
    prepare_folder(output.parent)
    table_files = [output, sidecar(output)] if is_csv(output) else [output]
    for path in [*table_files, *(problems_path(output, failures=one) for one in (True, False))]:
        if path.is_dir():
            raise IsADirectoryError(f"{printable(path)} is a folder; choose another output")
    if overwrite:
        return
    try:
        if any(path.exists() for path in table_files):
            read_record(output)
        read_problems(output)
    except (FileExistsError, NewerFormatError) as error:
        raise FileExistsError(
            f"{error}; choose another output, or replace it with --overwrite (overwrite=True)"
        ) from error


def warn_of_losses(output: Path, record: Record, paths: Iterable[str], hint: str = "") -> None:
    """Say what the table at `output` has, and one with these columns and files will lack."""
    try:
        old = read_record(output)
        files = dict.fromkeys(read_paths(output, old))
    except (OSError, pa.ArrowException):  # There is none, or `overwrite` has allowed its loss.
        return
    named = {normal_path(path) for path in paths}
    lost = {
        "file": [path for path in files if normal_path(path) not in named],
        "column": [name for name in old["columns"] if name not in record["columns"]],
    }
    if parts := [f"{counted(len(x), kind)}, such as {x[0]}" for kind, x in lost.items() if x]:
        hint = "" if lost["column"] else hint
        lacking = ", and ".join(parts)
        message = f"{printable(output)} will be replaced by a table that lacks {lacking}{hint}"
        warnings.warn(message, stacklevel=2)


def normal_path(path: str) -> str:
    """The same for the ways in which a table or a command may spell one path."""
    return printable(os.path.abspath(path))  # noqa: PTH100


def find_written(output: Path, record: Record) -> Written | None:
    """What an earlier run came to, if it wrote the table of this record and left it complete."""
    if not output.exists():
        return None
    stored, problems = read_record(output), read_problems(output)
    failures = sum(problem.is_failure for problem in problems)
    if stored["rows"] and stored == {**record, "failures": failures, "rows": stored["rows"]}:
        return Written(output, stored["rows"], failures, problems, is_new=False)
    return None


def publish(
    output: Path,
    record: Record,
    batches: Iterable[pa.RecordBatch] | None,
    origins: Origins,
    problems: list[Problem],
    overwrite: bool,
) -> Written:
    """Without batches only the problems are written, and an earlier table stays.

    The caller holds the output's lock.
    """
    check_output(output, overwrite)  # again, for a night may have passed
    own = [output, sidecar(output), journal_path(output)]
    own += [problems_path(output, failures=one) for one in (True, False)]
    clear_partials(output.parent, [path.name for path in own])
    if batches is not None:
        write_table(output, record, batches, origins)
    write_problems(output, problems)
    return Written(
        output, None if batches is None else record["rows"], record["failures"], problems
    )
