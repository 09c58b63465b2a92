"""The one writer: it hands tasks to an engine, stores what comes back, and writes the table."""

import sys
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
from timbre_torch.corpus.running.updating import EarlierTable
from timbre_torch.corpus.settings import Settings
from timbre_torch.corpus.storage.assembly import (
    Listing,
    collect_origins,
    collect_problems,
    collect_rows,
    describe_table,
)
from timbre_torch.corpus.storage.atomic import clear_partials, prepare_folder
from timbre_torch.corpus.storage.journal import Journal, open_journal
from timbre_torch.corpus.storage.origins import unknown_origins
from timbre_torch.corpus.storage.output import (
    Written,
    check_output,
    find_written,
    publish,
    warn_of_losses,
)
from timbre_torch.corpus.storage.tables import Record, label_names

_UPDATE_HINT = "; --update would keep the rows from other folders and lists"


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
    update: bool = False,
) -> Written:
    record, whole = describe_table(inputs, settings), output
    if shard is not None:
        record["shard"] = {"index": shard.number, "count": shard.total, "inputs": inputs.digest()}
        inputs, output = inputs.part(*shard), shard_path(output, shard)
    check_output(output, overwrite)
    with open_journal(output) as journal:
        # A shard also takes rows from the merged table, since new files move the shards' edges.
        tables = dict.fromkeys([output, whole] if update else [])
        found = (EarlierTable.find(table, settings.record(), overwrite) for table in tables)
        earlier = [table for table in found if table is not None]
        journal.claim(settings.record(), inputs.sources, overwrite)
        plan, is_resumed = Plan(inputs.entries), journal.holds_rows()
        if shard is not None:
            record["shard"]["state"] = inputs.state(plan.keys)
            # A job array that was cut off is submitted again whole.
            if not (overwrite or is_resumed) and (done := find_written(output, record)):
                return done
        if not overwrite:
            _check_costs_no_rows(inputs, output)
        listing, kept = Listing.of(inputs, plan.keys, output), set[Key]()
        for table in earlier:
            kept |= table.hand_over(listing, journal, with_others=shard is None)
        if shard is None:
            if earlier:
                listing = earlier[0].with_others(listing, label_names(record))
                record = describe_table(listing.inputs, settings)
            paths = (text for entry in listing.inputs.entries for text in entry[:2])
            warn_of_losses(output, record, paths, "" if update else _UPDATE_HINT)
        if settings.frames is not None:
            kept -= _prepare_frames(Path(settings.frames), plan.keys, journal)
        done_before = sum(journal.has_failed(key) is False for key in plan.keys)
        if is_resumed or earlier:
            words = "going on with {} of {} done" if is_resumed else "{} of {} are up to date"
            observer.on_notice(words.format(done_before, len(plan.keys)))
        for problem in inputs.unlisted:
            observer.on_problem(problem)
        with closing(engine(settings, plan.tasks(journal, kept))) as reports:
            _store(reports, done_before, len(plan.keys), journal, observer)
        if earlier and shard is None and all(map(journal.has_failed, plan.keys)):
            # Rows from elsewhere must not let failures alone replace the table.
            journal.is_spent, problems = (
                True,
                collect_problems(listing.inputs, listing.keys, journal),
            )
            record["failures"] = sum(one.is_failure for one in problems)
            return publish(output, record, None, unknown_origins(0), problems, overwrite)
        return _finish(listing, journal, record, output, overwrite)


def _check_costs_no_rows(inputs: Inputs, output: Path) -> None:
    if inputs.unlisted and output.exists():
        raise FileExistsError(
            f"{inputs.unlisted[0].as_error()}. So that a mistyped path costs no rows, "
            f"{printable(output)} was left as it is; correct the path, or replace the table with "
            "--overwrite (overwrite=True)"
        )


def _prepare_frames(folder: Path, keys: list[Key], journal: Journal) -> set[Key]:
    """Forget the spans whose frames have gone, perhaps to make room on a full disk."""
    prepare_folder(folder)
    clear_partials(folder, suffix=".npz")
    forgotten = set()
    for key in keys:
        names = [Path(row.frames).name for row in journal.rows(key) if row.frames]
        if not all((folder / name).exists() for name in names):
            journal.forget(key)
            forgotten.add(key)
    return forgotten


def _has_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # It is absent, or closed.
        return False


def _store(
    reports: Iterable[Report], done: int, total: int, journal: Journal, observer: Observer
) -> None:
    is_shown = observer.shows_progress and _has_terminal()
    with tqdm(total=total, initial=done, unit="file", disable=not is_shown, leave=False) as bar:
        for report in reports:
            journal.store(report)
            bar.update(len(report.outcomes))
            for outcome in report.outcomes:
                for problem in outcome.problems:
                    observer.on_problem(problem)


def _finish(
    listing: Listing, journal: Journal, record: Record, output: Path, overwrite: bool
) -> Written:
    inputs, keys, origins = listing.inputs, listing.keys, collect_origins(listing, journal)
    problems = collect_problems(inputs, keys, journal)
    count = int(origins["rows"].sum())
    record = {**record, "failures": sum(one.is_failure for one in problems), "rows": count}
    # A shard is written even without rows, or a merge would take it for missing. But failures
    # alone never replace an earlier table.
    is_due = count > 0 or ("shard" in record and not (keys and output.exists()))
    rows = collect_rows(inputs, keys, journal, record) if is_due else None
    written = publish(output, record, rows, origins, problems, overwrite)
    journal.is_spent = count > 0
    return written
