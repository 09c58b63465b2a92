"""Feature tables on disk. The format is described in docs/extraction.md."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from numpy.typing import NDArray

from timbre_torch.core.analyser import Feature
from timbre_torch.core.version import VERSION
from timbre_torch.corpus.audio import printable

FORMAT_VERSION = 1
_FORMAT = "timbre-torch feature table"
_METADATA_KEY = b"timbre_torch"


class Row(NamedTuple):
    path: Path
    duration: float
    sample_rate: int
    features: NDArray[np.float32]


def build_table(
    rows: list[Row], features: tuple[Feature, ...], settings: Mapping[str, object]
) -> pa.Table:
    values = np.array([row.features for row in rows], np.float32).reshape(-1, len(features))
    columns = {
        "path": pa.array([printable(row.path) for row in rows], pa.string()),
        "duration": pa.array([row.duration for row in rows], pa.float64()),
        "sample_rate": pa.array([row.sample_rate for row in rows], pa.int64()),
        **{feature.name: column for feature, column in zip(features, values.T, strict=True)},
    }
    metadata = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "library_version": VERSION,
        "settings": settings,
        "units": {"duration": "s", "sample_rate": "Hz", **{f.name: f.unit for f in features}},
    }
    return pa.table(columns, metadata={_METADATA_KEY: json.dumps(metadata, indent=1)})


def check_output(output: Path, overwrite: bool) -> None:
    """Refuse before the work starts what would fail, or destroy a file, when it ends."""
    if output.suffix.lower() not in (".parquet", ".csv"):
        raise ValueError(f"the output must end in .parquet or .csv, got {output.name!r}")
    for path in (output, _sidecar(output)) if _is_csv(output) else (output,):
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder; name a file for the output")
        if path.exists() and not overwrite and not _is_ours(output):
            raise FileExistsError(
                f"{path} exists, and is not a timbre-torch table or has gained columns; "
                "choose another name, or allow it with --overwrite (overwrite=True)"
            )
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=output.parent).close()
    except OSError as error:
        raise OSError(f"cannot write to the folder {output.parent}: {error.strerror}") from error


def write_table(table: pa.Table, output: Path) -> None:
    with _replacing(output) as partial, partial.open("wb") as file:
        if _is_csv(output):
            pyarrow.csv.write_csv(table, file)
            with _replacing(_sidecar(output)) as partial_sidecar:
                partial_sidecar.write_bytes(table.schema.metadata[_METADATA_KEY] + b"\n")
        else:
            pyarrow.parquet.write_table(table, file)


def _is_csv(output: Path) -> bool:
    return output.suffix.lower() == ".csv"


def _sidecar(output: Path) -> Path:
    """CSV has no room for metadata, and a comment line would trip most readers."""
    return output.with_name(output.name + ".json")


def _is_ours(output: Path) -> bool:
    """Whether the table is one that we wrote, with no column added to it since."""
    try:
        if _is_csv(output):
            metadata = json.loads(_sidecar(output).read_bytes())
            names = pyarrow.csv.open_csv(output).schema.names if output.exists() else []
        else:
            schema = pyarrow.parquet.read_schema(output)
            metadata, names = json.loads(schema.metadata[_METADATA_KEY]), schema.names
        return metadata["format"] == _FORMAT and set(names) <= {"path", *metadata["units"]}
    except (OSError, ValueError, KeyError, TypeError):
        return False


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A name to write to, which takes the place of `path` only once the writing has succeeded."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
