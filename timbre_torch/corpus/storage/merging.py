"""Joining shards into the table that one run would have written."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from timbre_torch.corpus.inputs.shards import Shard, shard_path, shards_beside
from timbre_torch.corpus.problems import Problem, printable
from timbre_torch.corpus.settings import differences
from timbre_torch.corpus.storage.journal import journal_path, open_journal
from timbre_torch.corpus.storage.origins import Origins, unknown_origins
from timbre_torch.corpus.storage.output import Written, check_output, publish, warn_of_losses
from timbre_torch.corpus.storage.problem_files import problems_path, read_problems
from timbre_torch.corpus.storage.tables import (
    Record,
    read_batches,
    read_origins,
    read_paths,
    read_record,
    sidecar,
)

_MISSING_NAMED = 50


def merge_shards(paths: list[Path], output: Path, overwrite: bool) -> Written:
    """Without `paths`, the shards beside `output` are used."""
    check_output(output, overwrite)
    shards = _read_shards(_without_companions(paths) or shards_beside(output), output)
    problems: list[Problem] = []
    for path, record in shards:
        problems += read_problems(path)
        if record["failures"] and not (errors := problems_path(path, failures=True)).exists():
            lost = f"{printable(errors)} is missing, so its failures are counted but not listed"
            warnings.warn(lost, stacklevel=2)
    merged = {name: value for name, value in shards[0][1].items() if name != "shard"}
    merged |= {name: sum(record[name] for _, record in shards) for name in ("failures", "rows")}
    batches = _batches(shards) if merged["rows"] else None
    with open_journal(output):  # for its lock, since every job of an array may end with a merge
        if batches is not None:
            warn_of_losses(output, merged, (x for shard in shards for x in read_paths(*shard)))
        origins = np.concatenate([_origins(*shard) for shard in shards])
        return publish(output, merged, batches, origins, problems, overwrite)


def _origins(path: Path, record: Record) -> Origins:
    origins = read_origins(path, record)
    return unknown_origins(record["rows"]) if origins is None else origins


def _batches(shards: list[tuple[Path, Record]]) -> Iterator[pa.RecordBatch]:
    for path, record in shards:
        rows = 0
        for batch in read_batches(path, record):
            rows += batch.num_rows
            yield batch
        if rows != record["rows"]:
            raise OSError(f"{printable(path)} holds {rows} rows, but {record['rows']} were written")


def _without_companions(paths: list[Path]) -> list[Path]:
    """A pattern like ``features.shard-*`` takes in the files beside the shards too."""
    companions = {
        companion
        for path in paths
        for companion in (
            sidecar(path),
            problems_path(path, failures=True),
            problems_path(path, failures=False),
        )
    }
    unfinished = (".unfinished", ".unfinished-wal")
    return [path for path in paths if path not in companions and path.suffix not in unfinished]


def _read_shards(paths: list[Path], output: Path) -> list[tuple[Path, Record]]:
    if not paths:
        pattern = printable(output.parent / f"{output.stem}.shard-I-of-N{output.suffix}")
        raise FileNotFoundError(f"there is no finished shard; their names are like {pattern}")
    shards: dict[int, tuple[Path, Record]] = {}
    for path in dict.fromkeys(paths):
        if not path.is_file():
            raise FileNotFoundError(f"{printable(path)}: there is no such file")
        if output.exists() and path.samefile(output):
            raise ValueError(f"{printable(path)} is both a shard and the output")
        record = read_record(path)
        if "shard" not in record:
            raise OSError(f"{printable(path)} is a whole table, not one written with --shard")
        for other, other_record in list(shards.values())[:1]:
            _check_same_run(other, other_record, path, record)
        if (number := record["shard"]["index"]) in shards:
            twin = printable(shards[number][0])
            raise OSError(f"{twin} and {printable(path)} are both shard {number}; leave one out")
        shards[number] = path, record
    total = record["shard"]["count"]
    if missing := [number for number in range(1, total + 1) if number not in shards]:
        raise FileNotFoundError(_name_missing(missing, total, path, number))
    return [shards[number] for number in sorted(shards)]


def _check_same_run(one: Path, ours: Record, other: Path, theirs: Record) -> None:
    pair = f"{printable(one)} and {printable(other)}"
    if changes := differences(ours["settings"], theirs["settings"]):
        cause = f"their settings differ ({changes})"
    elif ours["shard"]["count"] != theirs["shard"]["count"]:
        cause = "they divide the work into different numbers of shards"
    elif ours["shard"]["inputs"] != theirs["shard"]["inputs"]:
        cause = "their lists of files differ; files may have come or gone between the jobs"
    elif list(ours["columns"].items()) != list(theirs["columns"].items()):
        cause = "their columns differ"
    else:
        if ours["library_version"] != theirs["library_version"]:
            warnings.warn(f"different releases of timbre-torch wrote {pair}", stacklevel=2)
        return
    raise OSError(f"{pair} are not shards of one run: {cause}")


def _name_missing(missing: list[int], total: int, present: Path, its_number: int) -> str:
    whole = present.with_name(present.name.replace(f".shard-{its_number}-of-{total}", ""))

    def name(number: int) -> str:
        is_begun = journal_path(shard_path(whole, Shard(number, total))).exists()
        return f"{number}/{total}" + (" (unfinished)" if is_begun else "")

    more = len(missing) - _MISSING_NAMED
    names = ", ".join(map(name, missing[:_MISSING_NAMED])) + (f" and {more} more" * (more > 0))
    return f"missing {'shard' if len(missing) == 1 else 'shards'} {names}; nothing was merged"
