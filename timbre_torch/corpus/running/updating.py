"""Taking over the rows of a finished table, so that only new and changed files are analysed."""

import hashlib
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from timbre_torch.core.version import VERSION
from timbre_torch.corpus.inputs.entries import Entry, Inputs
from timbre_torch.corpus.problems import WHOLE, Problem, Span, printable
from timbre_torch.corpus.running.messages import Key, Outcome, Report, Row
from timbre_torch.corpus.settings import differences
from timbre_torch.corpus.storage.assembly import Listing
from timbre_torch.corpus.storage.formulas import as_path
from timbre_torch.corpus.storage.journal import Journal
from timbre_torch.corpus.storage.origins import as_origins, state_of
from timbre_torch.corpus.storage.output import normal_path
from timbre_torch.corpus.storage.problem_files import read_problems
from timbre_torch.corpus.storage.tables import (
    Record,
    label_names,
    read_batches,
    read_origins,
    read_record,
)

_ENTRIES_AT_ONCE = 512


class _Stored(NamedTuple):
    path: str
    labels: dict[str, str]
    row: Row


class _Other(NamedTuple):
    """An entry of the earlier table that came from a folder or list which this run leaves out."""

    path: str
    key: Key
    origin: tuple[int, int, int]
    labels: dict[str, str]
    comes_first: bool


class EarlierTable:
    """A finished table with the settings of this run."""

    def __init__(self, path: Path, record: Record) -> None:
        self._path, self._record, self._problems = path, record, read_problems(path)
        self._origins = read_origins(path, record)
        self._others: list[_Other] = []
        self._doubts: dict[str, dict[Span, dict[str, None]]] = {}
        for path_as_listed, span, cause, is_failure in self._problems:
            if not is_failure:
                self._doubts.setdefault(path_as_listed, {}).setdefault(span, {})[cause] = None

    @classmethod
    def find(
        cls, path: Path, settings: Mapping[str, Any], overwrite: bool
    ) -> "EarlierTable | None":
        if not path.exists():
            return None
        try:
            record = read_record(path)
            if changes := differences(record["settings"], settings):
                raise FileExistsError(
                    f"{printable(path)} cannot be updated, since it has other settings ({changes})."
                    " Give the same ones, choose another output, or leave out --update"
                )
            return cls(path, record)
        except OSError:
            if overwrite:
                return None
            raise

    def hand_over(self, listing: Listing, journal: Journal, *, with_others: bool) -> set[Key]:
        """Store the rows that are still good in the journal, and return the listed ones' keys."""
        name, version = printable(self._path), self._record["library_version"]
        if self._origins is None and self._record["rows"]:
            warnings.warn(
                f"{name} was edited, or is too old to tell whether its files have changed, so "
                "those of this run are all analysed again",
                stacklevel=2,
            )
        elif version != VERSION:
            warnings.warn(f"timbre-torch {version} computed the rows in {name}", stacklevel=2)
        inputs, kept = listing.inputs, set[Key]()
        indices = {state_of(key): index for index, key in enumerate(listing.keys)}
        places = set(listing.origins["place"].tolist())
        paths = {normal_path(text) for entry in inputs.entries for text in entry[:2]}

        def is_listed(path: str, place: int) -> bool:
            """Two manifests may name other spans of one file, or other files alike."""
            return not (place and inputs.is_manifest) and normal_path(path) in paths

        entries, has_met_listed = enumerate(self._entries()), False
        while chunk := list(islice(entries, _ENTRIES_AT_ONCE)):
            report = Report([], [])
            for number, ((place, state, source), cells) in chunk:
                path, span = cells[0].path, None
                if state in indices:
                    key, span = listing.keys[indices[state]], inputs.entries[indices[state]].span
                    has_met_listed = True
                    if key in kept:
                        continue
                    kept.add(key)
                elif place in places or source in listing.sources or is_listed(path, place):
                    has_met_listed = True
                    continue  # It has changed, or is no longer in its folder or list.
                elif with_others:
                    key = hashlib.sha256(f"row {number}\0{path}".encode()).digest()[:16]
                    origin, labels = (place, state, source), cells[0].labels
                    self._others.append(_Other(path, key, origin, labels, not has_met_listed))
                else:
                    continue
                report.rows.extend(x.row._replace(key=key, window=i) for i, x in enumerate(cells))
                report.outcomes.append(Outcome(key, self._doubts_about(cells, span)))
            journal.store(report, replaces=True)
        return kept

    def with_others(self, listing: Listing, label_columns: list[str]) -> Listing:
        """The run's entries, and round them those that `hand_over` kept from elsewhere."""
        if not self._others:
            return listing
        inputs = listing.inputs
        whole = {printable(entry.path) for entry in inputs.entries if entry.span == WHOLE}
        if twins := [one.path for one in self._others if one.path in whole]:
            warnings.warn(
                f"{printable(self._path)} keeps rows from another list under paths that this one "
                f"has too, such as {twins[0]}; if the list has only moved, leave out --update",
                stacklevel=2,
            )
        before = [one for one in self._others if one.comes_first]
        after = self._others[len(before) :]
        ours = {
            name: cells.to_pylist()
            for name, cells in zip(label_columns, inputs.labels.values(), strict=True)
        }

        def joined(middle: list[Any], of_other: Any) -> list[Any]:
            return [*map(of_other, before), *middle, *map(of_other, after)]

        def column(name: str) -> pa.Array:
            middle = ours.get(name, [""] * len(inputs.entries))
            return pa.array(joined(middle, lambda one: one.labels.get(name, "")), pa.string())

        all_inputs = replace(
            inputs,
            entries=joined(inputs.entries, lambda one: Entry(one.path, one.path, WHOLE)),
            unlisted=inputs.unlisted + self._failures_elsewhere(inputs),
            has_times=inputs.has_times or self._record["columns"].get("start") == "float64",
            labels={name: column(name) for name in [*label_names(self._record), *ours]},
        )
        keys = joined(listing.keys, lambda one: one.key)
        origins = as_origins(joined(listing.origins.tolist(), lambda one: (*one.origin, 0)))
        return Listing(all_inputs, keys, origins, listing.sources)

    def _failures_elsewhere(self, inputs: Inputs) -> list[Problem]:
        """They stay on the list for as long as their files exist and no run takes them up."""
        listed = {normal_path(entry.path) for entry in inputs.entries}
        listed |= {normal_path(problem.path) for problem in inputs.unlisted}
        failures = (one for one in self._problems if one.is_failure)
        return [x for x in failures if normal_path(x.path) not in listed and Path(x.path).exists()]

    def _doubts_about(self, cells: list[_Stored], span: Span | None) -> list[Problem]:
        """Without a span, those of every span that holds the entry's first row."""
        path, start = cells[0].path, cells[0].row.first / cells[0].row.rate
        by_span = self._doubts.get(as_path(path), {})
        if span is None:
            spans = [x for x in by_span if x.start - 1e-3 <= start < (x.end or np.inf)]
        else:
            spans = [span] if span in by_span else []
        return [Problem(path, one, cause, False) for one in spans for cause in by_span[one]]

    def _entries(self) -> Iterator[tuple[tuple[int, int, int], list[_Stored]]]:
        """Each entry's origin, and the cells of its rows."""
        rows = self._rows()
        if self._origins is None:
            yield from (((0, 0, 0), [row]) for row in rows)
            return
        for place, state, source, count in self._origins.tolist():
            if len(cells := list(islice(rows, count))) < count:
                raise OSError(f"{printable(self._path)} is damaged: some of its rows are missing")
            yield (place, state, source), cells

    def _rows(self) -> Iterator[_Stored]:
        count, labels = len(self._record["settings"]["features"]), label_names(self._record)
        for batch in read_batches(self._path, self._record):
            columns = [one.to_numpy(zero_copy_only=False) for one in batch.columns[-count:]]
            features = np.stack(columns, 1).astype("<f4")
            others = batch.select(batch.schema.names[:-count]).to_pylist()
            for cells, values in zip(others, features, strict=True):
                own_labels = {name: cells.pop(name) for name in labels}
                rate = cells["sample_rate"]
                if not (rate and cells["duration"] and np.isfinite(values).all()):
                    raise OSError(f"{printable(self._path)} has empty cells; it cannot be updated")
                first, length = (round((cells.get(x) or 0) * rate) for x in ("start", "duration"))
                channel, frames = cells.get("channel", 1), cells.get("frames")
                row = Row(b"", 0, channel, first, length, rate, frames, values.tobytes())
                yield _Stored(cells["path"], own_labels, row)
