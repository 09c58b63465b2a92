"""The one writer: it hands tasks to an engine, stores what comes back, and writes the table."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from timbre_torch.corpus.assembly import collect_problems, collect_rows, describe_table
from timbre_torch.corpus.atomic import prepare_folder
from timbre_torch.corpus.inputs import Inputs
from timbre_torch.corpus.journal import open_journal
from timbre_torch.corpus.messages import Engine
from timbre_torch.corpus.output import Written, check_output, publish
from timbre_torch.corpus.planning import Plan
from timbre_torch.corpus.problems import Problem, printable
from timbre_torch.corpus.settings import Settings
from timbre_torch.corpus.shards import Shard, shard_path


def run_extraction(
    inputs: Inputs,
    settings: Settings,
    engine: Engine,
    output: Path,
    *,
    shard: Shard | None,
    overwrite: bool,
    progress: bool,
    on_problem: Callable[[Problem], None],
    on_resume: Callable[[int, int], None] = lambda done, total: None,
) -> Written:
    record = describe_table(inputs, settings)
    if shard is not None:
        record["shard"] = {"index": shard.number, "count": shard.total, "inputs": inputs.digest()}
        inputs, output = inputs.part(*shard), shard_path(output, shard)
    check_output(output, overwrite)
    if inputs.unlisted and not overwrite and output.exists():
        raise FileExistsError(
            f"{inputs.unlisted[0].as_error()}. So that a mistyped path costs no rows, "
            f"{printable(output)} was left as it is; correct the path, or replace the table with "
            "--overwrite (overwrite=True)"
        )
    with open_journal(output) as journal:
        journal.claim(settings.record(), inputs.sources, overwrite)
        if settings.frames is not None:
            prepare_folder(Path(settings.frames))
        plan = Plan(inputs.entries)
        total, done = len(plan.keys), sum(journal.has_failed(key) is False for key in plan.keys)
        if journal.holds_rows():
            on_resume(done, total)
        for problem in inputs.unlisted:
            on_problem(problem)

        hidden = None if progress else True
        with (
            tqdm(total=total, initial=done, unit="file", disable=hidden, leave=False) as bar,
            closing(engine(settings, plan.tasks(journal))) as reports,
        ):
            for report in reports:
                journal.store(report)
                bar.update(len(report.outcomes))
                for outcome in report.outcomes:
                    for problem in outcome.problems:
                        on_problem(problem)

        problems = collect_problems(inputs, plan.keys, journal)
        record["failures"] = sum(problem.is_failure for problem in problems)
        record["rows"] = sum(
            journal.count_rows(key) for key in plan.keys if not journal.has_failed(key)
        )
        has_rows = record["rows"] > 0
        # A shard is written even without rows, or a merge would take it for missing.
        is_due = has_rows or (shard is not None and not (total and output.exists()))
        rows = collect_rows(inputs, plan.keys, journal, record) if is_due else None
        written = publish(output, record, rows, problems, overwrite)
        journal.is_spent = has_rows
    return written
