"""The results of an unfinished run. The format is described in docs/extraction-formats.md."""

import json
import os
import sqlite3
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from timbre_torch.core.version import VERSION
from timbre_torch.corpus.problems import printable
from timbre_torch.corpus.running.messages import Key, Report, Row
from timbre_torch.corpus.settings import differences
from timbre_torch.corpus.storage.atomic import partial_path
from timbre_torch.corpus.storage.journal import mending
from timbre_torch.corpus.storage.journal.layout import FORMAT_VERSION as FORMAT_VERSION
from timbre_torch.corpus.storage.journal.layout import (
    Cells,
    Seal,
    count_rows,
    insert,
    readable,
)
from timbre_torch.corpus.storage.journal.opening import connect, explain, lock


def journal_path(output: Path) -> Path:
    return output.with_name(output.name + ".unfinished")


class Journal:
    """An SQLite file. Its transactions make results atomic, and its lock keeps other runs out."""

    def __init__(self, path: Path) -> None:
        self._path, self._name, self._seal = path, printable(path), Seal()
        self._database, self._locks = lock(path)
        self.is_spent = False
        """Set once the table is written; the file is then deleted."""

    def close(self) -> None:
        self._database.close()

    def claim(self, settings: Mapping[str, Any], sources: list[str], overwrite: bool) -> None:
        """Go on with the stored results, unless they are another run's."""
        old = self._stored_record() if self.holds_rows() else {}
        conflict = _conflict(old, settings, sources) if old else ""
        if conflict and not overwrite:
            raise FileExistsError(
                f"{self._name} holds an unfinished run {conflict}. Finish it with its own command, "
                "choose another output, or discard it with --overwrite (overwrite=True)"
            )
        record: dict[str, Any] = {"library_version": VERSION, "settings": settings}
        record = {**(record if conflict or not old else old), "sources": sources}
        if (version := record["library_version"]) != VERSION:
            warnings.warn(f"timbre-torch {version} began the run in {self._name}", stacklevel=2)
        self._seal = Seal(record["settings"])
        run = Seal().added_to([json.dumps(record)])
        if conflict or not mending.is_sound(self._database, self._path, self._seal):
            self._renew(run, keeps_results=not conflict and self.holds_rows())
        with self._database:
            for table in ("run",) if self.holds_rows() else ("run", "outcomes", "results"):
                self._database.execute(f"DELETE FROM {table}")
            insert(self._database, "run", run)

    def _stored_record(self) -> dict[str, Any]:
        """Empty if it is damaged. The results' checksums then tell whether they are this run's."""
        for stored in readable(self._database, "run"):
            if mending.is_version_1(self._database) or Seal().holds(stored):
                with suppress(ValueError, TypeError):
                    record = json.loads(stored[0])
                    if record.keys() == {"library_version", "settings", "sources"}:
                        return dict(record)
        return {}

    def _renew(self, run: Cells, *, keeps_results: bool) -> None:
        """Into a new file, since writing to damaged pages could spoil sound ones."""
        old, partial = self._database, partial_path(self._path)
        is_version_1 = mending.is_version_1(old)
        is_only_old = (
            is_version_1
            and mending.has_sound_pages(old, self._path)
            and bool(self._stored_record())
        )
        try:
            with closing(connect(partial, locks=self._locks)) as new:
                with new:
                    insert(new, "run", run)
                if keeps_results and is_only_old:
                    mending.copy_version_1(old, new, self._seal)
                elif keeps_results and not is_version_1:
                    mending.copy_sound_records(old, new, self._seal)
            old.close()
            Path(f"{self._path}-wal").unlink(missing_ok=True)
            partial.replace(self._path)
        finally:
            partial.unlink(missing_ok=True)
        self._database = connect(self._path, locks=self._locks)
        if keeps_results and not is_only_old:
            cause = "what cannot be trusted in it is computed again"
            warnings.warn(f"{self._name} was damaged; {cause}", stacklevel=3)

    def store(self, report: Report, *, replaces: bool = False) -> None:
        """With `replaces`, the report holds all the rows of the spans that it finishes."""
        with self._database:
            for outcome_key, _ in report.outcomes if replaces else ():
                self._database.execute("DELETE FROM results WHERE key = ?", [outcome_key])
            for row in report.rows:
                insert(self._database, "results", self._seal.added_to(row))
            for key, problems in report.outcomes:
                has_failed = int(any(problem.is_failure for problem in problems))
                causes = json.dumps([problem.cause for problem in problems])
                outcome = key, has_failed, causes, self.count_rows(key)
                insert(self._database, "outcomes", self._seal.added_to(outcome))

    def forget(self, key: Key) -> None:
        with self._database:
            for table in ("outcomes", "results"):
                self._database.execute(f"DELETE FROM {table} WHERE key = ?", [key])

    def has_failed(self, key: Key) -> bool | None:
        """None while the span is unfinished."""
        query = "SELECT has_failed FROM outcomes WHERE key = ?"
        found = self._database.execute(query, [key]).fetchone()
        return None if found is None else bool(found[0])

    def causes(self, key: Key) -> list[str]:
        """Of a finished span: why it failed, or else its warnings."""
        query = "SELECT causes FROM outcomes WHERE key = ?"
        return list(json.loads(self._database.execute(query, [key]).fetchone()[0]))

    def rows(self, key: Key) -> Iterator[Row]:
        query = "SELECT * FROM results WHERE key = ? ORDER BY segment, channel"
        for stored in self._database.execute(query, [key]):
            if not self._seal.holds((key, *stored[1:])):
                raise OSError(f"{self._name} was damaged during the run; the same command mends it")
            yield Row(key, *stored[1:-1])

    def count_rows(self, key: Key) -> int:
        return count_rows(self._database, key)

    def holds_rows(self) -> bool:
        """Those of a span that went on to fail are of no use. A damaged file may hold some."""
        failed = "SELECT key FROM outcomes WHERE has_failed"
        query = f"SELECT 1 FROM results WHERE key NOT IN ({failed}) LIMIT 1"
        try:
            return self._database.execute(query).fetchone() is not None
        except (sqlite3.DatabaseError, UnicodeError):
            return True


@contextmanager
def open_journal(output: Path) -> Iterator[Journal]:
    """Lock the output. The journal outlives the block only if it holds rows that no table has."""
    path, is_needless = journal_path(output), False
    try:
        with closing(Journal(path)) as journal:
            try:
                yield journal
            finally:
                is_needless = journal.is_spent or not journal.holds_rows()
    except sqlite3.DatabaseError as error:
        raise explain(error, path, output) from error
    finally:
        if is_needless:
            path.unlink(missing_ok=True)


def _conflict(old: Mapping[str, Any], settings: Mapping[str, Any], sources: list[str]) -> str:
    if changes := differences(old["settings"], settings):
        return f"with other settings ({changes})"
    # More inputs do no harm, but the rows of one that is left out would be lost.
    dropped = sorted(filter(os.path.lexists, set(old["sources"]) - set(sources)))
    return f"over other inputs ({printable(dropped[0])})" if dropped else ""
