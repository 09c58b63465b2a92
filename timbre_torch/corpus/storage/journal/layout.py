"""The tables of an unfinished run, and the checksums that guard their records."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

FORMAT_VERSION = 2
APPLICATION_ID = b"TTRN"
TABLES = {
    "run": "(record TEXT NOT NULL, checksum BLOB)",
    "outcomes": "(key BLOB PRIMARY KEY, has_failed INTEGER NOT NULL, causes TEXT NOT NULL, "
    "rows INTEGER, checksum BLOB) WITHOUT ROWID",
    "results": "(key BLOB, segment INTEGER, channel INTEGER, first INTEGER, length INTEGER, "
    "rate INTEGER, frames TEXT, features BLOB, checksum BLOB, PRIMARY KEY (key, segment, channel))",
}
_ORDER = {"run": "rowid", "outcomes": "key", "results": "rowid"}

Cells = Sequence[Any]


class Seal:
    """Checksums over a record's key and values, and over the settings that gave them."""

    def __init__(self, settings: Mapping[str, Any] | None = None) -> None:
        self._start = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())

    def added_to(self, cells: Cells) -> Cells:
        return (*cells, self._checksum(cells))

    def holds(self, sealed: Cells) -> bool:
        return bool(sealed[-1] == self._checksum(sealed[:-1]))

    def _checksum(self, cells: Cells) -> bytes:
        digest = self._start.copy()
        for cell in cells:
            content = cell if isinstance(cell, bytes) else json.dumps(cell).encode()
            digest.update(len(content).to_bytes(4, "little") + content)
        return digest.digest()[:8]


def create_tables(database: sqlite3.Connection) -> None:
    database.executescript(
        f"""BEGIN;
        PRAGMA application_id = {int.from_bytes(APPLICATION_ID)};
        PRAGMA user_version = {FORMAT_VERSION};
        {"".join(f"CREATE TABLE {name} {columns};" for name, columns in TABLES.items())}
        COMMIT;"""
    )


def insert(database: sqlite3.Connection, table: str, cells: Cells) -> None:
    database.execute(f"REPLACE INTO {table} VALUES ({','.join('?' * len(cells))})", cells)


def count_rows(database: sqlite3.Connection, key: bytes) -> int:
    return int(database.execute("SELECT count(*) FROM results WHERE key = ?", [key]).fetchone()[0])


def readable(database: sqlite3.Connection, table: str) -> Iterator[Cells]:
    """All records up to a damaged page, and then those that can be reached from the far end."""
    for direction in ("ASC", "DESC"):
        # SQLite's message may quote damaged bytes.
        with suppress(sqlite3.DatabaseError, UnicodeError, MemoryError):
            yield from database.execute(
                f"SELECT * FROM {table} ORDER BY {_ORDER[table]} {direction}"
            )
            return
