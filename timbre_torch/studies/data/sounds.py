"""What a study is given: a folder, a list of files or a table, with labels."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from timbre_torch.core.checks import suggest
from timbre_torch.corpus.extraction import Extraction
from timbre_torch.corpus.inputs.entries import gather_inputs
from timbre_torch.corpus.problems import AnyPath, Span
from timbre_torch.corpus.storage.tables import is_csv, read_record, read_table

Sounds: TypeAlias = "AnyPath | Iterable[AnyPath] | pd.DataFrame | pa.Table | Extraction"
Labels: TypeAlias = str | Sequence[Any] | NDArray[Any]

INDEX = "index.csv"
_LISTS = (".csv", ".tsv", ".txt")


def list_sounds(sounds: Sounds) -> pd.DataFrame:
    """Read the table of sounds that every study starts from, so that you can filter it first.

    Args:
        sounds: A folder; a list of files and folders; a manifest; or a feature table, as a
            file, an `Extraction`, a data frame or an Arrow table. If a folder holds an
            ``index.csv``, that is read as the manifest.

    Returns:
        One row for each sound. A manifest's columns are kept, and become numeric if all their cells
        are numbers. The column ``folder`` names the folder that each ``path`` lies in.
    """
    if isinstance(sounds, Extraction):
        sounds = sounds.table
    if isinstance(sounds, str | os.PathLike):
        table = _read(sounds)
    elif isinstance(sounds, pd.DataFrame):
        table = sounds.reset_index(drop=True)
    elif isinstance(sounds, pa.Table):
        table = _with_numbers(sounds.to_pandas())
    else:
        table = _list_files(_check_paths(sounds))
    if len(table) == 0:
        raise ValueError("the table of sounds has no rows")
    if "path" in table and "folder" not in table:
        folders = [Path(str(path)).absolute().parent.name for path in table["path"]]
        table = pd.concat([table, pd.Series(folders, name="folder")], axis=1)
    return table


def labelled(sounds: Sounds, labels: Labels, *, least: int = 1) -> tuple[pd.DataFrame, str]:
    """The table and its column of labels: at least two classes, of `least` sounds each."""
    table = list_sounds(sounds)
    if not isinstance(labels, str):
        if np.shape(labels) != (len(table),):
            raise ValueError(
                f"labels must name a column or give one label for each of the {len(table)} "
                f"sounds, got shape {np.shape(labels)}"
            )
        table, labels = table.copy().assign(label=np.asarray(labels)), "label"
    check_classes(table, labels, least=least)
    return table, labels


def check_column(table: pd.DataFrame, name: str) -> None:
    if name not in table:
        others = [str(column) for column in table if "." not in str(column)]
        hint = suggest(name, others) or f"; there are {others}"
        raise ValueError(f"the sounds have no column {name!r}{hint}")
    if (blank := table[name].isna() | (table[name].astype(object) == "")).any():
        raise ValueError(f"{name!r} is missing for {name_of(table, blank.argmax())}; drop that row")


def check_classes(table: pd.DataFrame, labels: str, *, least: int = 1) -> None:
    check_column(table, labels)
    counts = table[labels].astype(object).value_counts()
    if len(counts) < 2:
        raise ValueError(
            f"every sound has the {labels} {counts.index[0]!r}; put each class in a folder of its "
            "own, or name another column with labels="
        )
    if counts.min() < least:
        few = counts[counts < least].to_dict()
        raise ValueError(f"each {labels} needs at least {least} sounds, but these have {few}")


def classes_of(table: pd.DataFrame, labels: str) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """Each sound's class as an index, and the labels in sorted order."""
    indices, names = pd.factorize(table[labels].to_numpy(dtype=object), sort=True)
    return indices, names


def name_of(table: pd.DataFrame, row: int) -> str:
    return str(table["path"].iloc[row]) if "path" in table else f"row {row}"


def locations(table: pd.DataFrame) -> list[tuple[str, Span]]:
    """Each row's file, and its stretch of it."""
    check_column(table, "path")
    starts = table["start"].fillna(0) if "start" in table else [0] * len(table)
    ends = table["end"] if "end" in table else [np.nan] * len(table)
    return [
        (os.fspath(path), Span(float(start), None if pd.isna(end) else float(end)))
        for path, start, end in zip(table["path"], starts, ends, strict=True)
    ]


def _read(source: AnyPath) -> pd.DataFrame:
    path = Path(source)
    if source and (path / INDEX).is_file():
        path = path / INDEX
    if path.suffix.lower() == ".parquet" or (is_csv(path) and _is_feature_table(path)):
        return _with_numbers(_read_features(path))
    if path.suffix.lower() not in _LISTS or path.is_dir():
        return _list_files([source])
    inputs = gather_inputs(None, path, None)
    columns: dict[str, list[Any]] = {"path": [entry.location for entry in inputs.entries]}
    if inputs.has_times:
        columns["start"] = [entry.span.start for entry in inputs.entries]
        columns["end"] = [entry.span.end for entry in inputs.entries]
    columns |= {name: cells.to_pylist() for name, cells in inputs.labels.items()}
    return _with_numbers(pd.DataFrame(columns))


def _is_feature_table(path: Path) -> bool:
    try:
        return bool(read_record(path))
    except FileExistsError:
        return False


def _read_features(path: Path) -> pd.DataFrame:
    """A Parquet file that was filtered and saved again has lost its record, but not its use."""
    return read_table(path).to_pandas() if _is_feature_table(path) else pd.read_parquet(path)


def _check_paths(sounds: object) -> list[AnyPath]:
    paths: list[Any] = list(sounds) if isinstance(sounds, Iterable) else [sounds]
    if isinstance(sounds, dict) or not all(isinstance(one, str | os.PathLike) for one in paths):
        raise TypeError(
            "sounds must be a folder, a list of files, a manifest or a data frame, "
            f"got {type(sounds).__name__}"
        )
    return paths


def _list_files(paths: list[AnyPath]) -> pd.DataFrame:
    inputs = gather_inputs(paths, None, None)
    for problem in inputs.unlisted:
        raise FileNotFoundError(str(problem.as_error()))
    # Arrow's strings, which pandas prefers, cannot hold a name that is not UTF-8.
    return pd.DataFrame({"path": [entry.location for entry in inputs.entries]}, dtype=object)


def _with_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Manifests give text. Codes such as 007 stay so."""
    for name in table.columns.drop("path", errors="ignore"):
        if pd.api.types.is_string_dtype(cells := table[name]):
            filled = cells[cells != ""]
            if len(filled) and filled.str.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?").all():
                table[name] = pd.to_numeric(cells.where(cells != ""))
    return table
