"""Writing a file so that it is whole or absent."""

import os
import re
import secrets
import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from timbre_torch.corpus.problems import printable

_LONGEST_NAME = 220  # bytes, of the 255 that file systems allow
_PARTIAL = re.compile(r"\.(.+?)(\.[0-9a-f]{12})?\.partial(-wal|-journal)?", re.DOTALL)
_ABANDONED_SECONDS = 24 * 3600


def partial_path(path: Path) -> Path:
    """A hidden name beside `path` that no other writer has."""
    name = path.name if len(os.fsencode(path.name)) <= _LONGEST_NAME else path.name[:50]
    return path.with_name(f".{name}.{secrets.token_hex(6)}.partial")


def clear_partials(folder: Path, locked: Collection[str] = (), suffix: str | None = None) -> None:
    """Remove what killed writers left: of the `locked` names, and old ones with this suffix."""
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if match := _PARTIAL.fullmatch(entry.name):
                with suppress(OSError):
                    is_old = time.time() - entry.stat().st_mtime > _ABANDONED_SECONDS
                    if match[1] in locked or (is_old and Path(match[1]).suffix == suffix):
                        Path(entry).unlink()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file to write to, which takes the place of `path` only once it is all on the disk."""
    partial = partial_path(path)
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(f"cannot write {printable(path)}: {error.strerror or error}") from error
    finally:
        partial.unlink(missing_ok=True)


def prepare_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(
            f"cannot write to the folder {printable(folder)}: {error.strerror}"
        ) from error
