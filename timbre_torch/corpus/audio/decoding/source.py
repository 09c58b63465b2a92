"""The bytes of a recording, wherever they are kept."""

import io
import os
import re
import stat
from bisect import bisect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

from timbre_torch.corpus.audio.decoding.stream import DecodingError
from timbre_torch.corpus.problems import AnyPath

Recording: TypeAlias = AnyPath | bytes | bytearray | memoryview | IO[bytes]

_SEARCHED_AT_ONCE, _LONGEST_MATCH = 1 << 18, 256


class _Piece(NamedTuple):
    file: IO[bytes]
    start: int
    size: int


class Source:
    """Stretches of files, read as one. So a decoder can be given a part, or a mended header."""

    def __init__(self, pieces: Iterable[_Piece], suffix: str = "", path: Path | None = None):
        self._pieces = [piece for piece in pieces if piece.size > 0]
        *self._starts, self.size = accumulate((piece.size for piece in self._pieces), initial=0)
        self.suffix = suffix
        self.path = path
        """Only if this is the whole of a file, which a decoder reads faster by itself."""

    def read(self, offset: int, size: int) -> bytes:
        data = []
        for file, start, count in self._between(offset, offset + size):
            file.seek(start)
            data.append(file.read(count))
        return b"".join(data)

    def number(self, offset: int, width: int, order: Any = "little") -> int:
        return int.from_bytes(self.read(offset, width), order)

    def find(self, pattern: bytes, start: int, stop: int | None = None) -> Iterator[int]:
        """Where the short matches of a regular expression begin."""
        stop = self.size if stop is None else min(stop, self.size)
        for offset in range(start, stop, _SEARCHED_AT_ONCE):
            size = min(_SEARCHED_AT_ONCE, stop - offset)
            for match in re.finditer(pattern, self.read(offset, size + _LONGEST_MATCH), re.DOTALL):
                if match.start() < size:
                    yield offset + match.start()

    def part(self, *ranges: tuple[int, int]) -> "Source":
        """The bytes from each start to its stop."""
        if ranges == ((0, self.size),):
            return self
        return Source((piece for one in ranges for piece in self._between(*one)), self.suffix)

    def patched(self, offset: int, data: bytes) -> "Source":
        before, after = self._between(0, offset), self._between(offset + len(data), self.size)
        return Source([*before, _Piece(io.BytesIO(data), 0, len(data)), *after], self.suffix)

    def _between(self, start: int, stop: int) -> Iterator[_Piece]:
        index, stop = bisect(self._starts, start) - 1, min(stop, self.size)
        while 0 <= start < stop:
            file, first, size = self._pieces[index]
            skipped = start - self._starts[index]
            yield _Piece(file, first + skipped, min(size - skipped, stop - start))
            index, start = index + 1, start + size - skipped


class Reader(io.RawIOBase):
    """A source as a file with a position of its own."""

    def __init__(self, source: Source) -> None:
        self._source, self._position = source, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        # A damaged header may ask for anything, and a decoder's callback must not raise.
        wanted = offset + (0, self._position, self._source.size)[whence]
        if 0 <= wanted < 1 << 62:
            self._position = wanted
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._source.read(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def name_of(recording: Recording) -> AnyPath:
    """For messages."""
    if isinstance(recording, str | os.PathLike):
        return recording
    if isinstance(recording, bytes | bytearray | memoryview):
        return "<bytes>"
    name = getattr(recording, "name", None)
    return name if name and isinstance(name, str | os.PathLike) else "<open file>"


@contextmanager
def open_source(recording: Recording) -> Iterator[Source]:
    """An open file is read from where it stands. It stays open, and there if it can seek."""
    suffix = Path(name_of(recording)).suffix.lower()
    if isinstance(recording, str | os.PathLike):
        path = Path(recording)
        if not stat.S_ISREG((status := path.stat()).st_mode):
            raise DecodingError("it is not a regular file")
        with path.open("rb") as file:
            yield Source([_Piece(file, 0, status.st_size)], suffix, path)
    elif isinstance(recording, bytes | bytearray | memoryview):
        yield _in_memory(bytes(recording), suffix)
    else:
        with _borrowed(recording, suffix) as source:
            yield source


@contextmanager
def _borrowed(file: IO[bytes], suffix: str) -> Iterator[Source]:
    if not hasattr(file, "read") or not isinstance(file.read(0), bytes):
        raise TypeError(
            f"expected a path, bytes or a file opened with 'rb', got {type(file).__name__}"
        )
    try:
        start = file.tell() if file.seekable() else None
    except (AttributeError, OSError):  # as for the members of a tar file that is streamed
        start = None
    try:
        if start is not None and isinstance(getattr(file, "raw", file), io.FileIO):
            source = Source([_Piece(file, start, file.seek(0, os.SEEK_END) - start)], suffix)
        else:  # in an archive, each step back would unpack it again from its start
            source = _in_memory(file.read(), suffix)
        if start and not source.size:
            raise DecodingError("it stands at its end; rewind it with seek(0)")
        yield source
    finally:
        if start is not None:
            file.seek(start)


def _in_memory(data: bytes, suffix: str) -> Source:
    return Source([_Piece(io.BytesIO(data), 0, len(data))], suffix)
