"""Which state of which file each row of a table came from, so that an update can keep it."""

import base64
import hashlib
import os
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from timbre_torch.corpus.problems import Span

ORIGIN = np.dtype([("place", "<u8"), ("state", "<u8"), ("source", "<u8"), ("rows", "<u4")])
"""For each entry that has rows, in their order. The digests are 0 where they are not known."""
Origins: TypeAlias = NDArray[Any]

# Parquet's readers refuse a text of more than 100 MB.
_ENTRIES_IN_A_TEXT = 1 << 20


def digest(text: str) -> int:
    return int.from_bytes(hashlib.sha256(os.fsencode(text)).digest()[:8], "little")


def place_of(absolute_path: str, span: Span) -> int:
    return digest(f"{absolute_path}\0{span.start}\0{span.end}")


def state_of(key: bytes) -> int:
    return int.from_bytes(key[:8], "little")


def as_origins(entries: Iterable[tuple[int, int, int, int]]) -> Origins:
    return np.fromiter(entries, ORIGIN)


def unknown_origins(rows: int) -> Origins:
    """Each row is then an entry of its own."""
    return as_origins((0, 0, 0, 1) for _ in range(rows))


def encode_origins(origins: Origins) -> list[str]:
    starts = range(0, len(origins), _ENTRIES_IN_A_TEXT)
    parts = (origins[start : start + _ENTRIES_IN_A_TEXT].tobytes() for start in starts)
    return [base64.b64encode(zlib.compress(part)).decode() for part in parts]


def decode_origins(texts: Sequence[str | bytes]) -> Origins:
    """Empty if they are damaged."""
    try:
        content = b"".join(zlib.decompress(base64.b64decode(text)) for text in texts)
        return np.frombuffer(content, ORIGIN)
    except (zlib.error, ValueError, TypeError):
        return as_origins([])
