"""What can be wrong with one recording, and how it is named."""

import os
from pathlib import Path
from typing import NamedTuple

AnyPath = str | os.PathLike[str]


class AudioFileError(Exception):
    """A file cannot be read or analysed. It has the attributes `path` and `cause`."""

    def __init__(self, path: AnyPath, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = Path(path), cause

    def __str__(self) -> str:
        return f"{printable(self.path)}: {self.cause}"


class Span(NamedTuple):
    """A stretch of a recording in seconds. Without an end it runs as far as the recording."""

    start: float = 0.0
    end: float | None = None

    def __str__(self) -> str:
        return f"from {self.start:g} s to {'the end' if self.end is None else f'{self.end:g} s'}"


WHOLE = Span()


class Problem(NamedTuple):
    """A failure, which costs a span all its rows, or else a warning."""

    path: str
    span: Span
    cause: str
    is_failure: bool

    def as_error(self) -> AudioFileError:
        where = "" if self.span == WHOLE else f"{self.span}: "
        return AudioFileError(self.path, where + self.cause)


def hint_for(path: AnyPath) -> str:
    """The end of the message about a file that is no sound, if its suffix tells what was meant."""
    suffix = Path(path).suffix.lower()
    if suffix in (".csv", ".tsv", ".txt", ".lst", ".svl"):
        return "; give a list of files, or labels, with --manifest (manifest=)"
    if suffix in (".pt", ".pth"):
        return "; give a saved layer with --layer (layer=)"
    return "; give the table to write with -o (output=)" if suffix == ".parquet" else ""


def printable(text: AnyPath) -> str:
    """A path as valid Unicode, with escapes for any bytes that are not."""
    return os.fspath(text).encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
