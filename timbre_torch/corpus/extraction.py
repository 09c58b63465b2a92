"""From files and folders to a table of features."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import torch
from torch.nn.utils.rnn import pad_sequence
from tqdm import tqdm

from timbre_torch.corpus.audio import AnyPath, AudioFileError, Recording, declared_duration
from timbre_torch.corpus.batching import batch_by_length, decode_ahead
from timbre_torch.corpus.devices import choose_device
from timbre_torch.corpus.discovery import find_audio
from timbre_torch.corpus.tables import Row, build_table, check_output, write_table
from timbre_torch.features import TimbreFeatures

DEFAULT_SAMPLE_RATE = 44100
_BATCH_SECONDS_ON_CPU, _BATCH_SECONDS_ON_ACCELERATOR = 30, 120


@dataclass(frozen=True)
class Extraction:
    """The result of `extract`."""

    table: pa.Table
    """One row a file, in the order found. ``table.to_pandas()`` gives a data frame."""
    failures: tuple[AudioFileError, ...]
    """The files that have no row, each with its `path` and `cause`."""


def extract(
    paths: AnyPath | Iterable[AnyPath],
    output: AnyPath | None = None,
    *,
    sets: Sequence[str] | None = None,
    sample_rate: float = DEFAULT_SAMPLE_RATE,
    full_scale_db: float | None = None,
    device: str | torch.device | None = None,
    overwrite: bool = False,
    progress: bool = True,
    on_failure: Callable[[AudioFileError], None] | None = None,
) -> Extraction:
    """Compute `TimbreFeatures` for audio files, and for all those in folders.

    Args:
        paths: Files and folders. Folders are searched to any depth.
        output: Also write the table here, as ``.parquet`` or ``.csv``, unless it has no rows.
        sets: The feature sets; by default, all.
        sample_rate: Files are mixed to mono and resampled to this rate.
        full_scale_db: The level in dB SPL of a file whose RMS is 1. With it, roughness follows
            each file's true level. Without it, roughness is that at 60 dB SPL.
        device: By default an accelerator if there is one, or else the CPU.
        overwrite: Replace the output even if it is not a table as this library wrote it, or if
            one of the paths leads to no audio. Otherwise only an earlier table is replaced.
        progress: Show a progress bar if standard error is a terminal.
        on_failure: Called at once for each file that fails; the others go on. By default one
            warning at the end names the failures.

    Raises:
        FileNotFoundError: The paths lead to no audio files.
        FileExistsError: The output needs `overwrite`.
    """
    device = choose_device(device)
    features = TimbreFeatures(sample_rate, sets=sets, full_scale_db=full_scale_db).to(device)
    paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    files, unlisted = find_audio(paths)
    if not files:
        raise FileNotFoundError("; ".join(map(str, unlisted)) or "no paths were given")
    if output is not None:
        check_output(Path(output), overwrite)
        if unlisted and not overwrite and Path(output).exists():
            raise FileExistsError(
                f"{unlisted[0]}. So that a mistyped path costs no rows, {output} was left as it "
                "is; correct the path, or replace the table with --overwrite (overwrite=True)"
            )

    rows: dict[Path, Row] = {}
    failures: list[AudioFileError] = []
    outcomes = chain(unlisted, _analyse_files(files, features, device))
    total, hidden = len(files) + len(unlisted), None if progress else True
    for outcome in tqdm(outcomes, total=total, unit="file", disable=hidden, leave=False):
        if isinstance(outcome, Row):
            rows[outcome.path] = outcome
        else:
            failures.append(outcome)
            if on_failure is not None:
                on_failure(outcome)

    settings = {
        "sets": list(features.analysers),
        "sample_rate": features.sample_rate,
        "full_scale_db": None if full_scale_db is None else float(full_scale_db),
    }
    table = build_table(
        [rows[file] for file in files if file in rows], features.descriptions, settings
    )
    if output is not None and rows:
        write_table(table, Path(output))
    if failures and on_failure is None:
        warnings.warn(
            f"{len(failures)} of {total} files have no row; the result's failures lists them. "
            f"The first is {failures[0]}",
            stacklevel=2,
        )
    return Extraction(table, tuple(failures))


def _analyse_files(
    files: list[Path], features: TimbreFeatures, device: torch.device
) -> Iterator[Row | AudioFileError]:
    durations = {}
    for file in files:
        try:
            durations[file] = declared_duration(file)
        except AudioFileError as error:
            yield error
    seconds = _BATCH_SECONDS_ON_CPU if device.type == "cpu" else _BATCH_SECONDS_ON_ACCELERATOR
    for decoded in decode_ahead(batch_by_length(durations, seconds), features.sample_rate):
        yield from (one for one in decoded.values() if isinstance(one, AudioFileError))
        if recordings := {path: one for path, one in decoded.items() if isinstance(one, Recording)}:
            yield from _analyse_batch(recordings, features, device)


def _analyse_batch(
    recordings: dict[Path, Recording], features: TimbreFeatures, device: torch.device
) -> Iterator[Row | AudioFileError]:
    waveforms = [recording.waveform for recording in recordings.values()]
    try:
        with torch.inference_mode():
            batch = pad_sequence(waveforms, batch_first=True).to(device)
            values = features(batch, [len(waveform) for waveform in waveforms]).cpu().numpy()
    except RuntimeError as error:
        # The CPU's allocator raises no class of its own.
        if not isinstance(error, torch.OutOfMemoryError) and "allocate memory" not in str(error):
            raise
    else:
        for (path, recording), row in zip(recordings.items(), values, strict=True):
            if np.isfinite(row).all():
                yield Row(path, recording.duration, recording.file_rate, row)
            else:
                loudest = recording.waveform.abs().max()
                yield AudioFileError(
                    path, f"its features overflow; its samples reach {loudest:.3g}"
                )
        return
    for path, recording in recordings.items():
        if len(recordings) > 1:
            yield from _analyse_batch({path: recording}, features, device)
        else:
            yield AudioFileError(
                path, f"its {recording.duration:.0f} s do not fit in {device} memory"
            )
