"""Feature tables on disk. The format is described in docs/extraction-formats.md."""

import csv
import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from timbre_torch.core.version import VERSION
from timbre_torch.corpus.problems import printable
from timbre_torch.corpus.storage.atomic import replacing
from timbre_torch.corpus.storage.formulas import as_path, as_text, from_text
from timbre_torch.corpus.storage.origins import Origins, decode_origins, encode_origins
from timbre_torch.corpus.storage.versions import check_version

FORMAT_VERSION = 1
ROWS_AT_ONCE = 4096

_FORMAT = "timbre-torch feature table"
_METADATA_KEY, _ORIGINS_KEY, _CSV_KEY = b"timbre_torch", "timbre_torch.origins.", "csv"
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


def write_table(
    output: Path, record: Record, batches: Iterable[pa.RecordBatch], origins: Origins
) -> None:
    (_write_csv if is_csv(output) else _write_parquet)(output, record, batches, origins)


def _write_parquet(
    output: Path, record: Record, batches: Iterable[pa.RecordBatch], origins: Origins
) -> None:
    schema = schema_of(record)
    # Features seldom repeat, and their statistics would swell the footer of a long table.
    texts = [field.name for field in schema if field.type == pa.string()]
    options = {"use_dictionary": texts, "write_statistics": texts}
    with (
        replacing(output) as file,
        pyarrow.parquet.ParquetWriter(file, schema, **options) as writer,
    ):
        for batch in batches:
            writer.write_batch(pa.record_batch(batch.columns, schema=schema))
        # Outside the schema, so that a table which is sorted and saved again loses them.
        parts = enumerate(encode_origins(origins))
        writer.add_key_value_metadata({f"{_ORIGINS_KEY}{index}": text for index, text in parts})


def _write_csv(
    output: Path, record: Record, batches: Iterable[pa.RecordBatch], origins: Origins
) -> None:
    schema, labels = schema_of(record), label_names(record)
    header = pa.schema([field.with_name(as_text(field.name)) for field in schema])

    def guarded(name: str, cells: pa.Array) -> pa.Array:
        if name in labels:
            return _mapped(as_text, cells)
        return _mapped(as_path, cells) if cells.type == pa.string() else cells

    with replacing(output) as file:
        with pyarrow.csv.CSVWriter(file, header) as writer:
            for batch in batches:
                columns = list(map(guarded, schema.names, batch.columns))
                writer.write_batch(pa.record_batch(columns, schema=header))
        file.flush()
        about = {"sha256": _file_digest(Path(file.name)), "origins": encode_origins(origins)}
        with replacing(sidecar(output)) as record_file:
            whole = {**record, _CSV_KEY: {"apostrophes": True, **about}}
            record_file.write(json.dumps(whole, indent=1).encode() + b"\n")
            record_file.flush()
            # Two files cannot change at once, and old rows must never stand under a new record.
            output.unlink(missing_ok=True)


def label_names(record: Record) -> list[str]:
    """The columns that came from a manifest."""
    own = ("path", "frames") if record["settings"]["frames"] else ("path",)
    return [
        name for name, kind in record["columns"].items() if kind == "string" and name not in own
    ]


def _mapped(change: Callable[[str], str], cells: pa.Array) -> pa.Array:
    return pa.array([cell and change(cell) for cell in cells.to_pylist()], pa.string())


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _about_csv(table: Path) -> dict[str, Any]:
    """Empty for a table of version 0.1, and for any other CSV file."""
    try:
        return dict(json.loads(sidecar(table).read_bytes())[_CSV_KEY])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def has_apostrophes(table: Path) -> bool:
    return is_csv(table) and bool(_about_csv(table).get("apostrophes"))


def read_origins(table: Path, record: Record) -> Origins | None:
    """None if the table does not tell them, or was edited."""
    if is_csv(table):
        about = _about_csv(table)
        texts = about.get("origins", []) if about.get("sha256") == _file_digest(table) else []
    else:
        with table.open("rb") as file:
            stored = pyarrow.parquet.read_metadata(file).metadata
        keys = (f"{_ORIGINS_KEY}{index}".encode() for index in range(len(stored)))
        texts = [stored[key] for key in keys if key in stored]
    origins = decode_origins(texts)
    return origins if len(origins) and origins["rows"].sum() == record["rows"] else None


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
            if names in (None, list(record["columns"]), list(map(as_text, record["columns"]))):
                return {key: value for key, value in record.items() if key != _CSV_KEY}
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
            yield from _read_csv(table, record)
        else:
            with table.open("rb") as file:
                yield from pyarrow.parquet.ParquetFile(file).iter_batches(ROWS_AT_ONCE)
    except pa.ArrowException as error:
        raise OSError(f"{printable(table)} is damaged: {str(error)[:200]}") from error


def _read_csv(table: Path, record: Record) -> Iterator[pa.RecordBatch]:
    schema, guarded = schema_of(record), label_names(record) if has_apostrophes(table) else []
    types = dict(zip(_csv_header(table), schema.types, strict=True))
    with pa.OSFile(os.fsencode(table)) as file:
        options = pyarrow.csv.ConvertOptions(column_types=types)
        for batch in pyarrow.csv.open_csv(file, None, _MULTILINE, options):
            columns = [
                _mapped(from_text, cells) if name in guarded else cells
                for name, cells in zip(schema.names, batch.columns, strict=True)
            ]
            yield pa.record_batch(columns, schema=schema)


def read_paths(table: Path, record: Record) -> list[str]:
    if is_csv(table):
        return [path for batch in read_batches(table, record) for path in batch[0].to_pylist()]
    with table.open("rb") as file:
        return list(pyarrow.parquet.ParquetFile(file).read(["path"])[0].to_pylist())


def read_table(table: Path) -> pa.Table:
    record = read_record(table)
    return pa.Table.from_batches(read_batches(table, record), schema_of(record))
