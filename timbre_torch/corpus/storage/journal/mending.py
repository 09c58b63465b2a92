"""Testing an unfinished run, and copying what is sound in it into a new one."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from timbre_torch.corpus.storage.journal.layout import (
    FORMAT_VERSION,
    Seal,
    count_rows,
    create_tables,
    insert,
    readable,
)


def is_version_1(database: sqlite3.Connection) -> bool:
    """By its columns too, so that one flipped bit cannot switch the checksums off."""
    try:
        version = database.execute("PRAGMA user_version").fetchone()[0]
        return bool(version == 1 and len(database.execute("SELECT * FROM run").description) == 1)
    except (sqlite3.DatabaseError, UnicodeError):
        return False


def has_sound_pages(database: sqlite3.Connection, path: Path) -> bool:
    """SQLite reads the missing end of a page as zeros, and says nothing."""
    try:
        is_cut = path.stat().st_size % database.execute("PRAGMA page_size").fetchone()[0]
        return not is_cut and database.execute("PRAGMA integrity_check(1)").fetchall() == [("ok",)]
    except (sqlite3.DatabaseError, UnicodeError, MemoryError):
        return False


def is_sound(database: sqlite3.Connection, path: Path, seal: Seal) -> bool:
    try:
        return has_sound_pages(database, path) and _has_sound_records(database, seal)
    except (sqlite3.DatabaseError, UnicodeError):
        return False


def _has_sound_records(database: sqlite3.Connection, seal: Seal) -> bool:
    return (
        database.execute("PRAGMA user_version").fetchone()[0] == FORMAT_VERSION
        and _columns(database) == _due_columns()
        and all(map(seal.holds, database.execute("SELECT * FROM results")))
        and all(
            seal.holds(one) and (one[1] or one[3] == count_rows(database, one[0]))
            for one in database.execute("SELECT * FROM outcomes")
        )
    )


def _columns(database: sqlite3.Connection) -> list[Any]:
    columns = "SELECT t.name, c.name, c.type, c.pk FROM sqlite_master t"
    return database.execute(f"{columns} JOIN pragma_table_info(t.name) c").fetchall()


def _due_columns() -> list[Any]:
    with closing(sqlite3.connect(":memory:")) as database:
        create_tables(database)
        return _columns(database)


def copy_sound_records(old: sqlite3.Connection, new: sqlite3.Connection, seal: Seal) -> None:
    """A span counts as finished only if all its rows came through."""
    with new:
        for result in filter(seal.holds, readable(old, "results")):
            insert(new, "results", result)
        for outcome in filter(seal.holds, readable(old, "outcomes")):
            if outcome[1] or outcome[3] == count_rows(new, outcome[0]):
                insert(new, "outcomes", outcome)


def copy_version_1(old: sqlite3.Connection, new: sqlite3.Connection, seal: Seal) -> None:
    with new:
        for result in old.execute("SELECT * FROM results"):
            insert(new, "results", seal.added_to(result))
        for outcome in old.execute("SELECT * FROM outcomes"):
            insert(new, "outcomes", seal.added_to([*outcome, count_rows(new, outcome[0])]))
