"""Refusing what a later release wrote."""

from pathlib import Path

from timbre_torch.core.version import VERSION
from timbre_torch.corpus.problems import printable


class NewerFormatError(OSError):
    """A stored file is in a version of its format that this release does not know."""


def check_version(path: Path, version: int, known: int) -> None:
    if version > known:
        raise NewerFormatError(
            f"{printable(path)} has format version {version}, and timbre-torch {VERSION} knows "
            f"versions up to {known}; upgrade timbre-torch"
        )
