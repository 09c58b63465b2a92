"""Dividing the entries into tasks, less what an earlier attempt has done."""

import hashlib
import os
from collections.abc import Collection, Iterator

from timbre_torch.corpus.inputs.entries import Entry, absolute
from timbre_torch.corpus.running.messages import File, Key, Task
from timbre_torch.corpus.storage.journal import Journal

# Enough to sort into batches of like length, and little enough to spread over many workers.
_TASK_BYTES, _TASK_FILES = 8 << 20, 128


class Plan:
    """Notes the state of each file before any is read, so that a later change shows."""

    def __init__(self, entries: list[Entry]) -> None:
        self._entries = entries
        self.keys: list[Key] = []
        """One for each entry. A span that is listed twice has one key, and is analysed once."""
        self._sizes: list[int] = []
        states: dict[str, tuple[int, int, int]] = {}
        order = []
        for index, entry in enumerate(entries):
            if entry.location not in states:
                states[entry.location] = index, *_state(entry.location)
            first, size, modified = states[entry.location]
            identity = os.fsencode(absolute(entry.location))
            identity += f"\0{size}\0{modified}\0{entry.span.start}\0{entry.span.end}".encode()
            self.keys.append(hashlib.sha256(identity).digest()[:16])
            self._sizes.append(size)
            order.append(first)
        # The spans of a file go together, so that it is decoded once.
        self._order = sorted(range(len(entries)), key=order.__getitem__)

    def tasks(self, journal: Journal, kept: Collection[Key] = ()) -> Iterator[Task]:
        """The `kept` spans have their rows from an earlier table, and belong to no task."""
        for files in self._groups(kept):
            outcomes = {key: journal.has_failed(key) for file in files for key in file.spans}
            settled = {key for key, has_failed in outcomes.items() if has_failed is False}
            # An interrupted task is decoded again whole. It then falls into the same batches, whose
            # rounding is the same. Of a finished one, only the failures get another try.
            if None not in outcomes.values():
                files = [file for file in files if file.spans.keys() - settled]
            if files:
                stored = {row[:3] for key in outcomes.keys() - settled for row in journal.rows(key)}
                yield Task(files, settled, stored)

    def _groups(self, kept: Collection[Key]) -> Iterator[list[File]]:
        files: dict[str, File] = {}
        size = 0
        for index in self._order:
            if self.keys[index] in kept:
                continue
            path, location, span = self._entries[index]
            if location not in files:
                if files and (size + self._sizes[index] > _TASK_BYTES or len(files) == _TASK_FILES):
                    yield list(files.values())
                    files, size = {}, 0
                files[location] = File(path, absolute(location), {})
                size += self._sizes[index]
            files[location].spans[self.keys[index]] = span
        if files:
            yield list(files.values())


def _state(location: str) -> tuple[int, int]:
    try:
        status = os.stat(location)  # noqa: PTH116
    except OSError:
        return 0, 0
    return status.st_size, status.st_mtime_ns
