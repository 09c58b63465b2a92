"""From a journal's rows to the columns of a table, in the order of the entries."""

import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from timbre_torch.corpus.inputs.entries import Inputs, absolute
from timbre_torch.corpus.problems import Problem, printable
from timbre_torch.corpus.running.messages import Key, Row
from timbre_torch.corpus.settings import Settings
from timbre_torch.corpus.storage.journal import Journal
from timbre_torch.corpus.storage.origins import Origins, as_origins, digest, place_of, state_of
from timbre_torch.corpus.storage.tables import ROWS_AT_ONCE, Record, new_record, schema_of

_UNITS = {"start": "s", "end": "s", "duration": "s", "sample_rate": "Hz"}


class Listing(NamedTuple):
    """The entries of a table, each with its key in the journal and the digests of its origin."""

    inputs: Inputs
    keys: list[Key]
    origins: Origins
    """Their rows are not counted yet."""
    sources: set[int]

    @classmethod
    def of(cls, inputs: Inputs, keys: list[Key], output: Path) -> Self:
        sources = {source: digest(_seen_from(output.parent, source)) for source in inputs.sources}

        def source_of(location: str) -> int:
            """The manifest, or else the argument that the file was found under."""
            if inputs.is_manifest:
                return sources[inputs.sources[0]]
            while location not in sources and (parent := os.path.dirname(location)) != location:  # noqa: PTH120
                location = parent
            return sources.get(location, 0)

        locations = (absolute(entry.location) for entry in inputs.entries)
        origins = as_origins(
            (place_of(location, entry.span), state_of(key), source_of(location), 0)
            for entry, location, key in zip(inputs.entries, locations, keys, strict=True)
        )
        return cls(inputs, keys, origins, set(sources.values()))


def _seen_from(folder: Path, source: str) -> str:
    """So that a project which moves as a whole still knows its folders and lists."""
    try:
        return os.path.relpath(source, folder)
    except ValueError:  # on another drive
        return source


def collect_origins(listing: Listing, journal: Journal) -> Origins:
    origins = listing.origins.copy()
    origins["rows"] = [0 if journal.has_failed(x) else journal.count_rows(x) for x in listing.keys]
    return origins[origins["rows"] > 0]


def describe_table(inputs: Inputs, settings: Settings) -> Record:
    columns = {"path": "string"}
    if inputs.has_times or settings.notes or settings.cutting.window is not None:
        columns |= {"start": "float64", "end": "float64"}
    if settings.cutting.channels == "each":
        columns["channel"] = "int64"
    columns |= {"duration": "float64", "sample_rate": "int64"}
    if settings.frames is not None:
        columns["frames"] = "string"
    features = {feature.name: feature.unit for feature in settings.features}
    units = {name: _UNITS[name] for name in columns if name in _UNITS} | features
    taken = {*columns, *features}
    for label in inputs.labels:
        name = label
        while name in taken or (name != label and name in inputs.labels):
            name = f"manifest.{name}"
        columns[name] = "string"
        taken.add(name)
    return new_record(settings.record(), columns | dict.fromkeys(features, "float32"), units)


def collect_problems(inputs: Inputs, keys: list[Key], journal: Journal) -> list[Problem]:
    return inputs.unlisted + [
        Problem(entry.path, entry.span, cause, bool(journal.has_failed(key)))
        for entry, key in zip(inputs.entries, keys, strict=True)
        for cause in journal.causes(key)
    ]


def collect_rows(
    inputs: Inputs, keys: list[Key], journal: Journal, record: Record
) -> Iterator[pa.RecordBatch]:
    schema = schema_of(record)
    own = schema.names[: -len(record["settings"]["features"]) - len(inputs.labels)]
    numbered = (
        (index, row)
        for index, key in enumerate(keys)
        if not journal.has_failed(key)
        for row in journal.rows(key)
    )
    while chunk := list(islice(numbered, ROWS_AT_ONCE)):
        indices, rows = [index for index, _ in chunk], [row for _, row in chunk]
        cells = _own_cells([inputs.entries[index].path for index in indices], rows)
        features = np.frombuffer(b"".join(row.features for row in rows), "<f4")
        yield pa.record_batch(
            [
                *(cells[name] for name in own),
                *(labels.take(indices) for labels in inputs.labels.values()),
                *features.reshape(len(rows), -1).T.astype(np.float32, order="C"),
            ],
            schema=schema,
        )


def _own_cells(paths: list[str], rows: list[Row]) -> dict[str, list[object]]:
    return {
        "path": [printable(path) for path in paths],
        "start": [row.first / row.rate for row in rows],
        "end": [(row.first + row.length) / row.rate for row in rows],
        "channel": [row.channel for row in rows],
        "duration": [row.length / row.rate for row in rows],
        "sample_rate": [row.rate for row in rows],
        "frames": [row.frames for row in rows],
    }
