"""The one writer: it hands tasks to an engine, stores what comes back, and writes the table."""

from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from timbre_torch.corpus.inputs.entries import Inputs
from timbre_torch.corpus.inputs.shards import Shard, shard_path
from timbre_torch.corpus.problems import Problem, printable
from timbre_torch.corpus.running.messages import Engine, Key, Report
from timbre_torch.corpus.running.planning import Plan
from timbre_torch.corpus.settings import Settings
from timbre_torch.corpus.storage.assembly import collect_problems, collect_rows, describe_table
from timbre_torch.corpus.storage.atomic import prepare_folder
from timbre_torch.corpus.storage.journal import Journal, open_journal
from timbre_torch.corpus.storage.output import Written, check_output, find_written, publish
from timbre_torch.corpus.storage.tables import Record


class Observer(NamedTuple):
    """How a run tells of its course."""

    shows_progress: bool
    on_problem: Callable[[Problem], None]
    on_notice: Callable[[str], None] = lambda notice: None


def run_extraction(
    inputs: Inputs,
    settings: Settings,
    engine: Engine,
    output: Path,
    *,
    shard: Shard | None,
    overwrite: bool,
    observer: Observer,
) -> Written:
    record = describe_table(inputs, settings)
    if shard is not None:
        record["shard"] = {"index": shard.number, "count": shard.total, "inputs": inputs.digest()}
        inputs, output = inputs.part(*shard), shard_path(output, shard)
    check_output(output, overwrite)
    with open_journal(output) as journal:
        journal.claim(settings.record(), inputs.sources, overwrite)
        plan = Plan(inputs.entries)
        if shard is not None:
            record["shard"]["state"] = inputs.state(plan.keys)
            # A job array that was cut off is submitted again whole.
            if not (overwrite or journal.holds_rows()) and (done := find_written(output, record)):
                return done
        if not overwrite:
            _check_costs_no_rows(inputs, output)
        if settings.frames is not None:
            _prepare_frames(Path(settings.frames), plan.keys, journal)
        for problem in inputs.unlisted:
            observer.on_problem(problem)
        with closing(engine(settings, plan.tasks(journal))) as reports:
            _store(reports, plan.keys, journal, observer)
        return _finish(inputs, plan.keys, journal, record, output, overwrite)


def _check_costs_no_rows(inputs: Inputs, output: Path) -> None:
    if inputs.unlisted and output.exists():
        raise FileExistsError(
            f"{inputs.unlisted[0].as_error()}. So that a mistyped path costs no rows, "
            f"{printable(output)} was left as it is; correct the path, or replace the table with "
            "--overwrite (overwrite=True)"
        )


def _prepare_frames(folder: Path, keys: list[Key], journal: Journal) -> None:
    """Rows whose frames have gone, perhaps to make room on a full disk, are computed again."""
    prepare_folder(folder)
    for key in keys:
        names = [Path(row.frames).name for row in journal.rows(key) if row.frames]
        if not all((folder / name).exists() for name in names):
            journal.forget(key)


def _store(
    reports: Iterable[Report], keys: list[Key], journal: Journal, observer: Observer
) -> None:
    done = sum(journal.has_failed(key) is False for key in keys)
    if journal.holds_rows():
        observer.on_notice(f"going on with {done} of {len(keys)} done")
    hidden = None if observer.shows_progress else True
    with tqdm(total=len(keys), initial=done, unit="file", disable=hidden, leave=False) as bar:
        for report in reports:
            journal.store(report)
            bar.update(len(report.outcomes))
            for outcome in report.outcomes:
                for problem in outcome.problems:
                    observer.on_problem(problem)


def _finish(
    inputs: Inputs, keys: list[Key], journal: Journal, record: Record, output: Path, overwrite: bool
) -> Written:
    problems = collect_problems(inputs, keys, journal)
    count = sum(journal.count_rows(key) for key in keys if not journal.has_failed(key))
    record = {**record, "failures": sum(one.is_failure for one in problems), "rows": count}
    # A shard is written even without rows, or a merge would take it for missing. But failures
    # alone never replace an earlier table.
    is_due = count > 0 or ("shard" in record and not (keys and output.exists()))
    rows = collect_rows(inputs, keys, journal, record) if is_due else None
    written = publish(output, record, rows, problems, overwrite)
    journal.is_spent = count > 0
    return written
