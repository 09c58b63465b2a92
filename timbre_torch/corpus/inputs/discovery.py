"""Finding the audio files that a list of files and folders stands for."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from timbre_torch.corpus.audio.decoding.headers import HEAD_BYTES, looks_like_audio
from timbre_torch.corpus.problems import WHOLE, AnyPath, Problem

_SOUND = (
    "aac ac3 aif aifc aiff amr ape au bwf caf flac m4a m4b mka mp2 mp3 oga ogg opus rf64 snd sph "
    "tta w64 wav wave weba wma wv"
)
_VIDEO = "3gp avi flv m2ts m4v mkv mov mp4 mpeg mpg mts mxf ogv webm wmv"
SUFFIXES = frozenset(f".{one}" for one in f"{_SOUND} {_VIDEO}".split())


def find_audio(paths: Iterable[AnyPath]) -> tuple[list[str], list[Problem]]:
    """The files, each once and in a stable order, and the arguments or folders that gave none.

    A file that is named is kept whatever it holds, so that the reader may judge it.
    """
    files: dict[str, str] = {}
    failures: list[Problem] = []
    visited: set[str] = set()

    def fail(path: Path, cause: str) -> None:
        failures.append(Problem(str(path), WHOLE, cause, is_failure=True))

    def walk(folder: Path) -> Iterator[tuple[Path, Path]]:
        """Each file, and a name for it that is the same by whichever link its folder was found."""
        if (real := os.path.realpath(folder)) in visited:
            return
        visited.add(real)
        try:
            names = sorted(os.listdir(folder))  # noqa: PTH208
        except OSError as error:
            fail(folder, error.strerror or str(error))
            return
        for entry in (folder / name for name in names if not name.startswith(".")):
            if _is_folder(entry):
                yield from walk(entry)
            elif _is_audio(entry):
                yield entry, Path(real, entry.name)

    for path in map(Path, paths):
        if not os.path.lexists(path):
            fail(path, f"there is no such file or folder{_why_missing(path)}")
        elif not _is_folder(path):
            files.setdefault(str(Path(os.path.realpath(path.parent), path.name)), str(path))
        else:
            visited.clear()
            reported, is_empty = len(failures), True
            for file, identity in walk(path):
                files.setdefault(str(identity), str(file))
                is_empty = False
            if is_empty and len(failures) == reported:
                fail(path, "the folder holds no audio files")
    return list(files.values()), failures


def _why_missing(path: Path) -> str:
    if any(sign in path.name for sign in "*?"):
        return "; patterns are the shell's to expand, so leave out the quotes or give the folder"
    return "; a ~ in quotes is not your home folder" if str(path).startswith("~") else ""


def _is_audio(path: Path) -> bool:
    if path.suffix.lower() in SUFFIXES:
        return True
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return looks_like_audio(file.read(HEAD_BYTES))
    return False


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False
