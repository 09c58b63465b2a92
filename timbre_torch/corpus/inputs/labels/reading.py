"""Reading label files as manifests, each with its recording."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from timbre_torch.corpus.inputs.discovery import SUFFIXES, find_audio
from timbre_torch.corpus.inputs.labels.parsing import is_label_text, parse_labels
from timbre_torch.corpus.inputs.manifest.reading import Manifest, names_a_file, read_text
from timbre_torch.corpus.problems import counted, printable

_LABEL_SUFFIXES = (".txt", ".csv", ".tsv", ".lab", ".svl")


def is_label_file(path: Path, text: str) -> bool:
    """A list of files that have numbers for names stays a list."""
    return is_label_text(text) and not names_a_file(text, path)


def read_label_file(path: Path, text: str, recording: Path | None) -> Manifest:
    """Without a `recording`, the one beside the file that has its stem is meant."""
    try:
        spans, columns, doubt = parse_labels(text)
    except ValueError as error:
        raise ValueError(f"the label file {printable(path)}: {error}") from None
    if doubt:
        warnings.warn(f"the label file {printable(path)}: {doubt}", stacklevel=2)
    paths = [str(recording or _recording_beside(path))] * len(spans)
    return Manifest(paths, paths, spans, columns)


def read_label_folder(folder: Path, encoding: str | None) -> Manifest:
    """The labels of each recording that has some beside it, in the order of the recordings."""
    files, unlisted = find_audio([folder])
    for problem in unlisted if files else ():
        warnings.warn(str(problem.as_error()), stacklevel=2)
    recordings = _by_stem(map(Path, files))
    beside = _by_stem(
        file
        for parent in {stem.parent for stem in recordings}
        for file in _files_in(parent, _LABEL_SUFFIXES)
    )
    parts, unlabelled = [], []
    for stem, own in recordings.items():
        paths = [path for name in (stem, *own) for path in beside.get(name, ())]
        if texts := _label_texts(paths, encoding):
            path = _only(list(texts), f"label files for {printable(own[0])}")
            recording = _only(own, f"recordings for {printable(path)}")
            parts.append(read_label_file(path, texts[path], recording))
        else:
            unlabelled += own
    if not parts:
        raise FileNotFoundError(f"no recording in {printable(folder)} has a label file beside it")
    if unlabelled:
        count, first = counted(len(unlabelled), "recording"), printable(unlabelled[0])
        warnings.warn(f"left out {count} without labels; the first is {first}", stacklevel=2)
    return _joined(parts)


def _label_texts(paths: list[Path], encoding: str | None) -> dict[Path, str]:
    texts = {path: read_text(path, encoding) for path in paths}
    return {path: text for path, text in texts.items() if is_label_file(path, text)}


def _joined(parts: list[Manifest]) -> Manifest:
    paths = [path for part in parts for path in part.paths]
    labels = {
        name: [cell for part in parts for cell in part.labels.get(name, [""] * len(part.paths))]
        for name in dict.fromkeys(name for part in parts for name in part.labels)
    }
    return Manifest(paths, paths, [span for part in parts for span in part.spans or ()], labels)


def _recording_beside(path: Path) -> Path:
    found = [one for one in _files_in(path.parent, SUFFIXES) if path.stem in (one.stem, one.name)]
    if not found:
        raise FileNotFoundError(
            f"{printable(path)} has times but no column named 'path', and no recording named "
            f"{printable(path.stem)} lies beside it; give the recording too"
        )
    return _only(found, f"recordings for {printable(path)}")


def _files_in(folder: Path, suffixes: Iterable[str]) -> list[Path]:
    return sorted(
        file for file in folder.iterdir() if file.suffix.lower() in suffixes and file.is_file()
    )


def _by_stem(files: Iterable[Path]) -> dict[Path, list[Path]]:
    groups = defaultdict(list)
    for file in files:
        groups[file.with_suffix("")].append(file)
    return groups


def _only(files: list[Path], what: str) -> Path:
    if len(files) > 1:
        names = " and ".join(printable(file.name) for file in files)
        raise ValueError(f"there are several {what}, {names}; give one recording and its labels")
    return files[0]
