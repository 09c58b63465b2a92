"""Finding the audio files that a list of files and folders stands for."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from timbre_torch.corpus.audio import AnyPath, AudioFileError

# The last four cannot be decoded. They are listed so that they are reported, not passed over.
AUDIO_SUFFIXES = frozenset(
    [
        ".aif",
        ".aifc",
        ".aiff",
        ".au",
        ".bwf",
        ".caf",
        ".flac",
        ".mp3",
        ".oga",
        ".ogg",
        ".opus",
        ".rf64",
        ".snd",
        ".w64",
        ".wav",
        ".wave",
        ".aac",
        ".m4a",
        ".wma",
        ".wv",
    ]
)


def find_audio(paths: Iterable[AnyPath]) -> tuple[list[Path], list[AudioFileError]]:
    """The files, each once and in a stable order, and the arguments or folders that gave none.

    A file that is named is kept whatever its suffix, so that the reader may judge it.
    """
    files: dict[str, Path] = {}
    failures: list[AudioFileError] = []
    visited: set[str] = set()

    def walk(folder: Path) -> Iterator[Path]:
        if (real := os.path.realpath(folder)) in visited:
            return
        visited.add(real)
        try:
            entries = sorted(folder.iterdir())
        except OSError as error:
            failures.append(AudioFileError(folder, error.strerror or str(error)))
            return
        for entry in entries:
            if entry.name.startswith("."):
                continue
            if _is_folder(entry):
                yield from walk(entry)
            elif entry.suffix.lower() in AUDIO_SUFFIXES:
                yield entry

    for path in map(Path, paths):
        if not os.path.lexists(path):
            failures.append(AudioFileError(path, "there is no such file or folder"))
            continue
        visited.clear()
        reported = len(failures)
        found = list(walk(path)) if _is_folder(path) else [path]
        if not found and len(failures) == reported:
            failures.append(AudioFileError(path, "the folder holds no audio files"))
        for file in found:
            files.setdefault(os.path.join(os.path.realpath(file.parent), file.name), file)  # noqa: PTH118
    return list(files.values()), failures


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False
