"""From files and folders to a table of features."""

import tempfile
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import torch

from timbre_torch.core.checks import check_flag
from timbre_torch.corpus.audio.tape import Channels
from timbre_torch.corpus.inputs.entries import Inputs, gather_inputs
from timbre_torch.corpus.inputs.shards import Shard, check_shard
from timbre_torch.corpus.problems import AnyPath, AudioFileError, Problem, counted
from timbre_torch.corpus.running.engines import choose_engine
from timbre_torch.corpus.running.messages import Engine
from timbre_torch.corpus.running.run import Observer, run_extraction
from timbre_torch.corpus.settings import DEFAULT_SAMPLE_RATE, SetOptions, Settings
from timbre_torch.corpus.storage.assembly import describe_table
from timbre_torch.corpus.storage.tables import read_table, schema_of


@dataclass(frozen=True)
class Extraction:
    """The result of `extract`."""

    table: pa.Table
    """The rows in the order of the inputs. ``table.to_pandas()`` gives a data frame."""
    failures: tuple[AudioFileError, ...]
    """The files that have no row, each with its `path` and `cause`."""
    warnings: tuple[AudioFileError, ...]
    """The files that have their rows but deserve a look, such as truncated ones."""


def extract(
    paths: AnyPath | Iterable[AnyPath] | None = None,
    output: AnyPath | None = None,
    *,
    manifest: AnyPath | None = None,
    encoding: str | None = None,
    sets: Sequence[str] | None = None,
    features: Sequence[str] | None = None,
    sample_rate: float = DEFAULT_SAMPLE_RATE,
    robust: bool = False,
    full_scale_db: float | None = None,
    options: SetOptions | None = None,
    layer: torch.nn.Module | AnyPath | None = None,
    channels: Channels = "mix",
    track: int | None = None,
    window: float | None = None,
    hop: float | None = None,
    notes: bool = False,
    frames: AnyPath | None = None,
    device: str | torch.device | None = None,
    shard: tuple[int, int] | None = None,
    scheduler: str | None = None,
    update: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    on_failure: Callable[[AudioFileError], None] | None = None,
) -> Extraction:
    """Analyse audio files and folders, and return a table of their features.

    The table has one row for each file, or for each segment or note. It is held in memory, so use
    the command ``timbre-torch extract`` for a very large corpus.

    Args:
        paths: Files and folders. Folders are searched to any depth.
        output: Also write the table to this ``.parquet`` or ``.csv`` file. Rows are then saved as
            they are computed, and repeating an interrupted call resumes it.
        manifest: A list of files to use in place of `paths`, as plain text, CSV or TSV. It may
            also be a label file of Audacity or Sonic Visualiser, for the one recording in `paths`
            or else the recording of the same name beside it. A folder of such pairs works too.
        encoding: The manifest's encoding, if it is a legacy code page such as ``"cp1251"``.
        sets: The feature sets to compute. By default, all except ``"psychoacoustic"``.
        features: Keep only these names, or those that match patterns like ``"*.onset_*"``. The
            columns are grouped by set, whatever order is given here.
        sample_rate: Files are resampled to this rate, in hertz.
        robust: Ignore the silence around each sound, faint noise and gain. Use it for recordings;
            see `TimbreFeatures`.
        full_scale_db: The level in dB SPL of a file whose RMS is 1. With it, roughness follows
            each file's true level. Without it, roughness is that at 60 dB SPL.
        options: Further arguments for each set's layer, such as
            ``{"toolbox": {"conventions": "matlab"}}``.
        layer: A layer to run in place of the sets, or the file that `save_layer` wrote. It runs at
            its own sample rate. A model gives its `summary`. A front end gives the mean and
            standard deviation of each channel over time.
        channels: ``"mix"`` for the mean of the channels, ``"each"`` for a row per channel, or a
            channel's number, counted from 1.
        track: The audio track to read, counted from 1. By default, the file's main track.
        window: Give one row for each segment of this many seconds. Sounds of more than ten
            minutes need it.
        hop: The seconds from one segment's start to the next. By default, `window`.
        notes: Give one row for each note that `find_notes` finds in a file or listed part.
        frames: A folder in which to save each row's time-varying outputs, as ``.npz``.
        device: Where to compute. By default an accelerator if there is one, or else the CPU.
        shard: ``(i, n)`` analyses the i-th of n parts. ``timbre-torch merge`` joins the parts.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        update: Analyse only the files that are new to the table at `output`, or have changed, and
            keep its other rows.
        overwrite: Replace `output` even if this library did not write it, and discard an
            unfinished run that has other settings. An earlier table is replaced in any case.
        progress: Show a progress bar if standard error is a terminal.
        on_failure: Called as soon as a file fails; the run continues. By default, one warning at
            the end reports the failures.

    Returns:
        The table, with the files that failed or gave warnings.

    Raises:
        FileNotFoundError: The paths or the manifest lead to no audio files.
        FileExistsError: The output needs `overwrite`, or has other settings than an `update`.
        BlockingIOError: Another run is writing the output.
    """
    if check_flag("update", update) and output is None:
        raise ValueError("update needs an output, the table to bring up to date")
    settings = Settings.checked(
        sets=sets,
        features=features,
        sample_rate=sample_rate,
        full_scale_db=full_scale_db,
        channels=channels,
        window=window,
        hop=hop,
        frames=frames,
        notes=notes,
        robust=robust,
        options=options,
        layer=layer,
        track=track,
    )
    engine, part = choose_engine(device, scheduler), None if shard is None else check_shard(shard)
    result = extract_inputs(
        gather_inputs(paths, manifest, encoding),
        settings,
        engine,
        output,
        shard=part,
        update=update,
        overwrite=overwrite,
        progress=progress,
        on_failure=on_failure,
    )
    if result.failures and on_failure is None:
        _summarise(result.failures, "failure")
    if result.warnings:
        _summarise(result.warnings, "warning")
    return result


def extract_inputs(
    inputs: Inputs,
    settings: Settings,
    engine: Engine,
    output: AnyPath | None = None,
    *,
    shard: Shard | None = None,
    update: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    on_failure: Callable[[AudioFileError], None] | None = None,
) -> Extraction:
    """`extract`, from checked arguments and without its warnings."""

    def on_problem(problem: Problem) -> None:
        if on_failure is not None and problem.is_failure:
            on_failure(problem.as_error())

    with ExitStack() as stack:
        if output is None:
            output = Path(stack.enter_context(tempfile.TemporaryDirectory()), "features.parquet")
        written = run_extraction(
            inputs,
            settings,
            engine,
            Path(output),
            shard=shard,
            update=update,
            overwrite=overwrite,
            observer=Observer(progress, on_problem),
        )
        if written.rows is None:
            table = schema_of(describe_table(inputs, settings)).empty_table()
        else:
            table = read_table(written.output)

    failures = tuple(one.as_error() for one in written.problems if one.is_failure)
    doubts = tuple(one.as_error() for one in written.problems if not one.is_failure)
    return Extraction(table, failures, doubts)


def _summarise(errors: Sequence[AudioFileError], kind: str) -> None:
    summary = f"{counted(len(errors), kind)}, which the result's {kind}s lists; the first is"
    warnings.warn(f"{summary} {errors[0]}", stacklevel=3)
