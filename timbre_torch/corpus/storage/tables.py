"""Feature tables on disk. The format is described in docs/extraction-formats.md."""

import csv
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet

from timbre_torch.core.version import VERSION
from timbre_torch.corpus.problems import printable
from timbre_torch.corpus.storage.atomic import replacing
from timbre_torch.corpus.storage.versions import check_version

FORMAT_VERSION = 1
ROWS_AT_ONCE = 4096
FORMULA_START = r"^([=+\-@\t\r])"
"""A spreadsheet would run a cell that starts so. With ``./`` before it, it is the same path."""

_FORMAT = "timbre-torch feature table"
_METADATA_KEY = b"timbre_torch"
_MULTILINE = pyarrow.csv.ParseOptions(newlines_in_values=True)

Record: TypeAlias = dict[str, Any]


def new_record(
    settings: Mapping[str, Any], columns: Mapping[str, str], units: Mapping[str, str]
) -> Record:
    return {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "library_version": VERSION,
        "settings": settings,
        "columns": columns,
        "units": units,
    }


def schema_of(record: Record) -> pa.Schema:
    fields = [(name, pa.type_for_alias(kind)) for name, kind in record["columns"].items()]
    return pa.schema(fields, {_METADATA_KEY: json.dumps(record, indent=1)})


def is_csv(table: Path) -> bool:
    return table.suffix.lower() == ".csv"


def sidecar(table: Path) -> Path:
    """CSV has no room for metadata, and a comment line would trip most readers."""
    return table.with_name(table.name + ".json")


def write_table(output: Path, record: Record, batches: Iterable[pa.RecordBatch]) -> None:
    schema = schema_of(record)
    paths = ["path", "frames"] if record["settings"]["frames"] else ["path"]
    with replacing(output) as file:
        open_writer = pyarrow.csv.CSVWriter if is_csv(output) else _parquet_writer
        with open_writer(file, schema) as writer:
            for batch in batches:
                columns = batch.columns
                for at in map(schema.get_field_index, paths) if is_csv(output) else ():
                    columns[at] = _without_formulas(columns[at])
                writer.write_batch(pa.record_batch(columns, schema=schema))
        if is_csv(output):
            file.flush()
            with replacing(sidecar(output)) as record_file:
                record_file.write(schema.metadata[_METADATA_KEY] + b"\n")
                record_file.flush()
                # Two files cannot change at once, and old rows must never stand under a new record.
                output.unlink(missing_ok=True)


def _without_formulas(paths: pa.Array) -> pa.Array:
    return pyarrow.compute.replace_substring_regex(paths, FORMULA_START, r"./\1")


def _parquet_writer(file: Any, schema: pa.Schema) -> Any:
    # Features seldom repeat, and their statistics would swell the footer of a long table.
    texts = [field.name for field in schema if field.type == pa.string()]
    return pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=texts, write_statistics=texts)


def read_record(table: Path) -> Record:
    """What a table says of itself. `FileExistsError` unless it is ours, with the same columns."""
    try:
        if is_csv(table):
            record = json.loads(sidecar(table).read_bytes())
            names = _csv_header(table) if table.exists() else None
        else:
            with table.open("rb") as file:
                schema = pyarrow.parquet.read_schema(file)
            record, names = json.loads(schema.metadata[_METADATA_KEY]), schema.names
        if record["format"] == _FORMAT:
            check_version(table, record["format_version"], FORMAT_VERSION)
            if names in (None, list(record["columns"])):
                return dict(record)
    except (FileNotFoundError, csv.Error, pa.ArrowException, ValueError, KeyError, TypeError):
        pass
    beside = f" with its {printable(sidecar(table).name)}" if is_csv(table) else ""
    raise FileExistsError(
        f"{printable(table)} is not a timbre-torch table{beside}, or its columns were changed"
    )


def _csv_header(table: Path) -> list[str]:
    with table.open(encoding="utf-8", newline="") as file:
        return next(csv.reader(file), [])


def read_batches(table: Path, record: Record) -> Iterator[pa.RecordBatch]:
    try:
        if is_csv(table):
            types = pyarrow.csv.ConvertOptions(column_types=schema_of(record))
            with pa.OSFile(os.fsencode(table)) as file:
                yield from pyarrow.csv.open_csv(file, None, _MULTILINE, types)
        else:
            with table.open("rb") as file:
                yield from pyarrow.parquet.ParquetFile(file).iter_batches(ROWS_AT_ONCE)
    except pa.ArrowException as error:
        raise OSError(f"{printable(table)} is damaged: {str(error)[:200]}") from error


def read_table(table: Path) -> pa.Table:
    record = read_record(table)
    return pa.Table.from_batches(read_batches(table, record), schema_of(record))
