"""Tables, shards, frames and an unfinished run that a release wrote open, and agree with ours."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import soundfile

import timbre_torch as tt
from tests.release.comparison import TOLERANCE, is_corrected
from tests.release.record import every_release
from tests.release.unfinished import NOWHERE, relocate, set_times
from timbre_torch.cli.main import main

pytestmark = [every_release, pytest.mark.usefixtures("files")]
every_table = pytest.mark.parametrize(
    "name", ["table.parquet", "table-text.csv", "windows.parquet", "windows-text.csv"]
)


def commands():
    return json.loads(Path("commands.json").read_text("utf-8"))


class Stored:
    """A table and its companions, read without this library."""

    def __init__(self, name):
        if name.endswith(".csv"):
            self.about = json.loads(Path(f"{name}.json").read_bytes())
            self.rows = pd.read_csv(name)
            if self.about.get("csv", {}).get("apostrophes"):  # which keep text from being run
                self.rows = self.rows.replace(r"^'([=+\-@])", r"\1", regex=True)
        else:
            self.about = json.loads(pyarrow.parquet.read_schema(name).metadata[b"timbre_torch"])
            self.rows = pd.read_parquet(name)
        lists = {kind: Path(f"{name}.{kind}.csv") for kind in ("errors", "warnings")}
        self.problems = {kind: pd.read_csv(path) for kind, path in lists.items() if path.exists()}
        self.status = 3 if "errors" in self.problems else 0


def assert_same_table(ours, released):
    pd.testing.assert_frame_equal(ours.rows, released.rows, rtol=TOLERANCE, atol=0)
    for key in ("format", "columns", "units", "rows", "failures"):
        assert ours.about[key] == released.about[key], key
    assert ours.about["settings"].items() >= released.about["settings"].items()
    assert ours.problems.keys() == released.problems.keys()
    for kind, listed in released.problems.items():
        places = ["path", "start", "end"]
        pd.testing.assert_frame_equal(ours.problems[kind][places], listed[places])


@every_table
def test_a_table_opens(name):
    stored = Stored(name).rows
    opened = tt.studies.list_sounds(name)[stored.columns]
    pd.testing.assert_frame_equal(opened, stored, check_dtype=False, rtol=1e-6, atol=0)


@pytest.mark.parametrize("name", ["table-text.csv", "windows.parquet"])
def test_the_same_command_replaces_a_table_with_its_like(name):
    released = Stored(name)
    assert main(shlex.split(commands()["tables"][name])) == released.status
    assert_same_table(Stored(name), released)


@every_table
def test_shards_merge(name):
    released = Stored(name)
    assert main(["merge", "-o", f"parts-{name}"]) == released.status
    assert_same_table(Stored(f"parts-{name}"), released)


@pytest.mark.parametrize("name", ["table-text.csv", "windows.parquet"])
def test_a_released_shard_merges_with_one_of_ours(name):
    for path in Path().glob("parts-*.shard-2-of-2.*"):
        path.unlink()
    command = commands()["tables"][name].replace("-o ", "-o parts-")
    main(shlex.split(f"{command} --shard 2/2"))
    released = Stored(name)
    assert main(["merge", "-o", f"parts-{name}"]) == released.status
    assert_same_table(Stored(f"parts-{name}"), released)


def resume():
    set_times("sounds")
    relocate("resumed.parquet.unfinished", "sounds", NOWHERE, Path.cwd())
    assert main(shlex.split(commands()["resume"])) == 3
    assert not Path("resumed.parquet.unfinished").exists()
    return Stored("resumed.parquet")


def test_an_unfinished_run_is_finished():
    assert_same_table(resume(), Stored("table.parquet"))


def test_an_unfinished_run_keeps_its_stored_rows():
    # A batch with a new sound in it is computed whole, so the one that the run lacks must go.
    Path("sounds/e.wav").unlink()
    # This one changes behind the run's back, so only its stored row can be right.
    sound, rate = soundfile.read("sounds/a.wav")
    soundfile.write("sounds/a.wav", np.sin(np.arange(len(sound))) / 2, rate)
    released = Stored("table.parquet").rows[:-1]
    pd.testing.assert_frame_equal(resume().rows, released, rtol=1e-4, atol=0)


def test_frames_are_written_as_they_were(record):
    def frames():
        with np.load(pd.read_csv("framed.csv")["frames"][0], allow_pickle=False) as file:
            return json.loads(str(file["metadata"])), {k: file[k] for k in file if k != "metadata"}

    old_about, released = frames()
    for path in Path("frames").iterdir():
        path.unlink()
    assert main(shlex.split(commands()["frames"])) == 0
    about, ours = frames()
    for key in ("format", "path", "start", "end", "channel"):
        assert about[key] == old_about[key], key
    for key in ("settings", "axes", "units"):
        assert about[key].items() >= old_about[key].items(), key
    for name, array in released.items():
        assert (ours[name].shape, ours[name].dtype) == (array.shape, array.dtype), name
        if not is_corrected(label := f"{record.name}/files/frames/{name}"):
            assert np.abs(ours[name] - array).max() <= TOLERANCE * np.abs(array).max(), label
