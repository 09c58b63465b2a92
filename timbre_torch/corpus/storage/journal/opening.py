"""Opening the file of an unfinished run under a lock, and saying why that failed."""

import sqlite3
import tempfile
import warnings
from contextlib import closing
from pathlib import Path

from timbre_torch.corpus.problems import printable
from timbre_torch.corpus.storage.journal.layout import APPLICATION_ID, FORMAT_VERSION, create_tables
from timbre_torch.corpus.storage.versions import check_version

_SQLITE_HEADER, _PLACE_OF_ID = b"SQLite format 3\0", slice(68, 72)
_LOCK_FAILURES = (sqlite3.SQLITE_IOERR_LOCK, sqlite3.SQLITE_IOERR_RDLOCK)


def connect(path: Path, *, locks: bool) -> sqlite3.Connection:
    """A damaged file of ours opens too, as far as it can, so that it may be mended."""
    address = path.absolute().as_uri() + ("" if locks else "?vfs=unix-none")
    database = sqlite3.connect(address, timeout=0, uri=True)
    database.text_factory = lambda text: text.decode(errors="replace")
    try:
        _prepare(database, path)
    except (sqlite3.DatabaseError, UnicodeError) as error:
        if not (_is_damage(error) and _was_ours(path)):
            database.close()
            raise
    except BaseException:
        database.close()
        raise
    return database


def lock(path: Path) -> tuple[sqlite3.Connection, bool]:
    """The connection, and whether it holds a lock. Some clusters' file systems have none."""
    try:
        return connect(path, locks=True), True
    except sqlite3.DatabaseError as error:
        if not _is_refused_lock(error) or _has_locks(path.parent):
            raise
    warnings.warn(
        f"the file system of {printable(path)} has no locks, so nothing keeps a second run from "
        "writing the same output",
        stacklevel=2,
    )
    return connect(path, locks=False), False


def _has_locks(folder: Path) -> bool:
    """To SQLite, a lock that cannot be had looks like another's. Nobody else holds this file's."""
    with (
        tempfile.TemporaryDirectory(prefix=".", dir=folder, ignore_cleanup_errors=True) as own,
        closing(sqlite3.connect(Path(own, "trial"), timeout=0)) as database,
    ):
        try:
            database.execute("BEGIN EXCLUSIVE")
        except sqlite3.DatabaseError as error:
            return not _is_refused_lock(error)
    return True


def _is_refused_lock(error: Exception) -> bool:
    return _code(error) & 0xFF == sqlite3.SQLITE_BUSY or _code(error) in _LOCK_FAILURES


def _prepare(database: sqlite3.Connection, path: Path) -> None:
    # The lock is then kept until the process ends, and the log needs no shared memory, which
    # network file systems lack.
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    database.execute("PRAGMA writable_schema = ON")  # or a file that was cut does not open at all
    database.execute("PRAGMA page_size = 16384")
    application = database.execute("PRAGMA application_id").fetchone()[0]
    tables = database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
    if tables and application != int.from_bytes(APPLICATION_ID):
        raise FileExistsError(f"{printable(path)} is in the way; move it, or choose another output")
    check_version(path, database.execute("PRAGMA user_version").fetchone()[0], FORMAT_VERSION)
    database.executescript("BEGIN EXCLUSIVE; COMMIT;")
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = NORMAL")
    if not tables and not application:
        create_tables(database)


def _code(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0)


def _is_damage(error: Exception) -> bool:
    damage = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR)
    return isinstance(error, UnicodeError) or _code(error) & 0xFF in damage


def _was_ours(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_PLACE_OF_ID.stop)
    is_stump = len(head) < _PLACE_OF_ID.stop and _SQLITE_HEADER.startswith(head[:16])
    return is_stump or head[_PLACE_OF_ID] == APPLICATION_ID


def explain(error: sqlite3.DatabaseError, path: Path, output: Path) -> OSError:
    if _code(error) & 0xFF == sqlite3.SQLITE_BUSY:
        return BlockingIOError(
            f"another run is writing {printable(output)}; wait for it, or choose another output"
        )
    if _is_damage(error):
        return FileExistsError(
            f"{printable(path)} is damaged, or is no unfinished run; move it away to start anew"
        )
    if _code(error) & 0xFF == sqlite3.SQLITE_READONLY:
        return PermissionError(f"{printable(path)} is read-only; allow writing, or move it away")
    return OSError(
        f"cannot write {printable(path)}: {error}. If the disk is full, make room; "
        "the same command then goes on where it stopped"
    )
