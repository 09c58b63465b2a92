"""What passes between the one writer and its workers, in one process or over a network."""

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple, TypeAlias

from timbre_torch.corpus.problems import Problem, Span
from timbre_torch.corpus.settings import Settings

# Stands for one span of one state of one file.
Key: TypeAlias = bytes
# With the window or note, counted from 0, and the channel among those chosen, from 1.
RowKey: TypeAlias = tuple[Key, int, int]


class File(NamedTuple):
    path: str
    location: str
    """An absolute path."""
    spans: dict[Key, Span]


class Task(NamedTuple):
    files: list[File]
    settled: set[Key]
    """Spans that an earlier attempt finished."""
    stored: set[RowKey]
    """The rows that it left of the others."""

    @property
    def keys(self) -> set[Key]:
        return {key for file in self.files for key in file.spans}


class Row(NamedTuple):
    key: Key
    window: int
    channel: int
    first: int
    length: int
    rate: int
    """The file's own, which `first` and `length` are counted in."""
    frames: str | None
    features: bytes
    """Little-endian float32."""


class Outcome(NamedTuple):
    """Says that a span is finished. It comes with or after the span's last row."""

    key: Key
    problems: list[Problem]


class Report(NamedTuple):
    rows: list[Row]
    outcomes: list[Outcome]


Engine: TypeAlias = Callable[[Settings, Iterator[Task]], Generator[Report, None, None]]
