"""The results of an unfinished run. The format is described in docs/extraction-formats.md."""

import json
import os
import sqlite3
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from timbre_torch.core.version import VERSION
from timbre_torch.corpus.problems import printable
from timbre_torch.corpus.running.messages import Key, Report, Row
from timbre_torch.corpus.settings import differences
from timbre_torch.corpus.storage.versions import check_version

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"TTRN")
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE run (record TEXT NOT NULL);
CREATE TABLE outcomes (
    key BLOB PRIMARY KEY, has_failed INTEGER NOT NULL, causes TEXT NOT NULL
) WITHOUT ROWID;
CREATE TABLE results (
    key BLOB, segment INTEGER, channel INTEGER, first INTEGER, length INTEGER, rate INTEGER,
    frames TEXT, features BLOB, PRIMARY KEY (key, segment, channel)
);
COMMIT;
"""


def journal_path(output: Path) -> Path:
    return output.with_name(output.name + ".unfinished")


class Journal:
    """An SQLite file. Its transactions make results atomic, and its lock keeps other runs out."""

    def __init__(self, path: Path, database: sqlite3.Connection) -> None:
        self._name, self._database = printable(path), database
        self.is_spent = False
        """Set once the table is written; the file is then deleted."""

    def claim(self, settings: Mapping[str, Any], sources: list[str], overwrite: bool) -> None:
        """Go on with the stored results, unless they are another run's."""
        stored = self._database.execute("SELECT record FROM run").fetchone()
        old = json.loads(stored[0]) if stored and self.holds_rows() else {}
        conflict = _conflict(old, settings, sources) if old else ""
        if conflict and not overwrite:
            raise FileExistsError(
                f"{self._name} holds an unfinished run {conflict}. Finish it with its own command, "
                "choose another output, or discard it with --overwrite (overwrite=True)"
            )
        is_new = not old or conflict
        version = VERSION if is_new else old["library_version"]
        if version != VERSION:
            warnings.warn(f"timbre-torch {version} began the run in {self._name}", stacklevel=2)
        record = {"library_version": version, "settings": settings, "sources": sources}
        with self._database:
            for table in ("run", "outcomes", "results") if is_new else ("run",):
                self._database.execute(f"DELETE FROM {table}")
            self._database.execute("INSERT INTO run VALUES (?)", [json.dumps(record)])

    def store(self, report: Report) -> None:
        outcomes = [
            (
                key,
                any(problem.is_failure for problem in problems),
                json.dumps([problem.cause for problem in problems]),
            )
            for key, problems in report.outcomes
        ]
        with self._database:
            self._database.executemany("REPLACE INTO results VALUES (?,?,?,?,?,?,?,?)", report.rows)
            self._database.executemany("REPLACE INTO outcomes VALUES (?,?,?)", outcomes)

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
        return map(Row._make, self._database.execute(query, [key]))

    def count_rows(self, key: Key) -> int:
        query = "SELECT count(*) FROM results WHERE key = ?"
        return int(self._database.execute(query, [key]).fetchone()[0])

    def holds_rows(self) -> bool:
        """Those of a span that went on to fail are of no use."""
        failed = "SELECT key FROM outcomes WHERE has_failed"
        query = f"SELECT 1 FROM results WHERE key NOT IN ({failed}) LIMIT 1"
        return self._database.execute(query).fetchone() is not None


@contextmanager
def open_journal(output: Path) -> Iterator[Journal]:
    """Lock the output. The journal outlives the block only if it holds rows that no table has."""
    path, is_needless = journal_path(output), False
    try:
        with closing(sqlite3.connect(path, timeout=0)) as database:
            _prepare(database, path)
            journal = Journal(path, database)
            try:
                yield journal
            finally:
                is_needless = journal.is_spent or not journal.holds_rows()
    except sqlite3.DatabaseError as error:
        raise _explain(error, path, output) from error
    finally:
        if is_needless:
            path.unlink(missing_ok=True)


def _prepare(database: sqlite3.Connection, path: Path) -> None:
    # The lock is then kept until the process ends, and the log needs no shared memory, which
    # network file systems lack.
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    database.execute("PRAGMA page_size = 16384")
    application, version, tables = database.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != _APPLICATION_ID:
        raise FileExistsError(f"{printable(path)} is in the way; move it, or choose another output")
    check_version(path, version, FORMAT_VERSION)
    database.executescript("BEGIN EXCLUSIVE; COMMIT;")
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = NORMAL")
    if not tables:
        database.executescript(_SCHEMA)


def _conflict(old: Mapping[str, Any], settings: Mapping[str, Any], sources: list[str]) -> str:
    if changes := differences(old["settings"], settings):
        return f"with other settings ({changes})"
    # More inputs do no harm, but the rows of one that is left out would be lost.
    dropped = sorted(filter(os.path.lexists, set(old["sources"]) - set(sources)))
    return f"over other inputs ({printable(dropped[0])})" if dropped else ""


def _explain(error: sqlite3.DatabaseError, path: Path, output: Path) -> OSError:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_BUSY:
        return BlockingIOError(
            f"another run is writing {printable(output)}; wait for it, or choose another output"
        )
    if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
        return FileExistsError(
            f"{printable(path)} is damaged, or is no unfinished run; move it away to start anew"
        )
    return OSError(
        f"cannot write {printable(path)}: {error}. If the disk is full, make room; "
        "the same command then goes on where it stopped"
    )
