"""Nothing is lost: interruptions, kills, a full disk, and runs that get in each other's way."""

import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet
import pytest
import soundfile

import timbre_torch as tt
from tests.corpus.helpers import CHEAP, CHEAP_FLAGS, assert_same_table, command, make_corpus
from tests.helpers import note
from timbre_torch.corpus.audio import batching
from timbre_torch.corpus.running import worker

EXTRACT = ["extract", "sounds", "-o", "t.parquet", *CHEAP_FLAGS]


def interrupted(spy, batches, *arguments):
    spy.interrupt_after(batches)
    assert command(*(arguments or EXTRACT)) == 130


def files_here():
    return sorted(path.name for path in Path().iterdir())


def test_the_same_command_goes_on_where_it_stopped(corpus, spy, capsys):
    expected = tt.extract(corpus, **CHEAP).table
    interrupted(spy, 2)
    assert files_here() == ["sounds", "t.parquet.unfinished"]
    assert command(*EXTRACT) == 0
    assert spy.files == ["0008", "0009", "0010", "0011"]
    assert "going on with 8 of 12 done" in capsys.readouterr().err
    assert_same_table(pyarrow.parquet.read_table("t.parquet"), expected)
    assert files_here() == ["sounds", "t.parquet"]


def test_any_interruptions_give_the_same_bits_and_repeat_no_work(corpus, spy, monkeypatch):
    monkeypatch.setattr(batching, "_POOL_CLIPS", 7)
    monkeypatch.setattr(worker, "_ON_CPU", (1.5, 2))
    soundfile.write(corpus / "0005.wav", note(3, 8000), 8000)
    options, draw = {**CHEAP, "window": 0.25, "frames": "frames"}, random.Random(0)
    expected, batches = tt.extract(corpus, **options).table, len(spy.batches)
    shutil.rmtree("frames")
    while (step := draw.randint(1, 3)) < batches:
        spy.interrupt_after(step)
        with pytest.raises(KeyboardInterrupt):
            tt.extract(corpus, "t.csv", **options)
        batches -= step
    assert_same_table(tt.extract(corpus, "t.csv", **options).table, expected)
    assert len(spy.batches) == batches
    assert sorted(map(str, Path("frames").iterdir())) == sorted(expected["frames"].to_pylist())


def test_rows_whose_frames_were_deleted_are_redone(corpus, spy):
    interrupted(spy, 2, *EXTRACT, "--frames", "frames")
    next(Path("frames").glob("0001-*")).unlink()
    assert command(*EXTRACT, "--frames", "frames") == 0
    assert "0004" not in spy.files
    listed = pyarrow.parquet.read_table("t.parquet")["frames"].to_pylist()
    assert sorted(map(str, Path("frames").iterdir())) == listed


def test_changed_new_and_failed_files_are_redone_and_deleted_ones_dropped(corpus, spy):
    sound = (corpus / "0001.wav").read_bytes()
    (corpus / "0001.wav").write_bytes(bytes(len(sound)))
    broken = (corpus / "0001.wav").stat()
    interrupted(spy, 2)
    # Mended without a trace in its size or time, as when a network disk comes back.
    (corpus / "0001.wav").write_bytes(sound)
    os.utime(corpus / "0001.wav", ns=(broken.st_atime_ns, broken.st_mtime_ns))
    soundfile.write(corpus / "0005.wav", soundfile.read(corpus / "0005.wav")[0][::-1], 8000)
    (corpus / "0007.wav").rename(corpus / "0099.wav")
    assert command(*EXTRACT) == 0
    assert {"0001", "0005", "0099"} <= set(spy.files)
    assert {"0000", "0002", "0003"}.isdisjoint(spy.files)
    expected = tt.extract(corpus, **CHEAP).table
    assert_same_table(pyarrow.parquet.read_table("t.parquet"), expected, 1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*EXTRACT, "--window", "5"], "other settings (window not set against 5;"),
        ([*EXTRACT, "--features", "*.mean"], "features 38 names against 19 names"),
        (["extract", "sounds/0000.wav", *EXTRACT[2:]], "over other inputs"),
    ],
)
def test_another_command_is_refused_until_told_to_overwrite(
    corpus, spy, capsys, arguments, message
):
    interrupted(spy, 1)
    before = Path("t.parquet.unfinished").read_bytes()
    assert command(*arguments) == 1
    assert message in capsys.readouterr().err
    assert Path("t.parquet.unfinished").read_bytes() == before
    assert command(*arguments, "--overwrite") == 0
    assert "0000" in spy.files


def test_overwrite_does_not_discard_a_run_of_the_same_command(corpus, spy):
    Path("t.parquet").write_text("not ours")
    interrupted(spy, 2, *EXTRACT, "--overwrite")
    assert command(*EXTRACT, "--overwrite") == 0
    assert len(spy.files) == 4


def test_a_second_run_on_the_same_output_is_refused(corpus, spy, capsys):
    statuses = []
    spy.hook = lambda: statuses.append(command(*EXTRACT, "--overwrite"))
    assert command(*EXTRACT) == 0
    assert statuses == [1, 1, 1]
    assert "another run is writing t.parquet" in capsys.readouterr().err


def test_a_file_that_appears_meanwhile_is_not_overwritten(corpus, spy):
    spy.hook = lambda: Path("t.parquet").write_text("precious")
    assert command(*EXTRACT) == 1
    assert Path("t.parquet").read_text() == "precious"
    Path("t.parquet").unlink()
    assert command(*EXTRACT) == 0
    assert len(spy.files) == 12


@pytest.mark.parametrize("suffix", ["errors.csv", "warnings.csv", "unfinished", "json"])
def test_a_foreign_file_beside_the_output_is_kept(corpus, capsys, suffix):
    Path(f"t.csv.{suffix}").write_text("precious")
    assert command("extract", corpus, "-o", "t.csv", *CHEAP_FLAGS) == 1
    assert f"t.csv.{suffix}" in capsys.readouterr().err
    assert Path(f"t.csv.{suffix}").read_text() == "precious"


@pytest.mark.parametrize("limit", [300_000, 1_000_000])
@pytest.mark.slow
def test_a_full_disk(corpus, spy, capsys, limit):
    """A limit on the size of a file fails a write as a full disk does."""
    resource = pytest.importorskip("resource")
    make_corpus(corpus, 100, 0.05)
    expected = tt.extract(corpus, **CHEAP).table
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
    try:
        status = command(*EXTRACT)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1
    assert "If the disk is full, make room" in capsys.readouterr().err
    spy.batches.clear()
    assert command(*EXTRACT) == 0
    assert 0 < len(spy.files) < 100
    assert_same_table(pyarrow.parquet.read_table("t.parquet"), expected)


@pytest.mark.slow
def test_sigkill(corpus, spy, environment):
    """The process kills itself before its third batch. `scripts/extraction_kills.py` does more."""
    program = """
import os, sys
from timbre_torch.cli.main import main
from timbre_torch.corpus.running import planning
from timbre_torch.corpus.running.worker import Worker
planning._TASK_FILES, compute, turns = 4, Worker._compute, iter(range(2))
Worker._compute = lambda *a: compute(*a) if next(turns, 9) < 9 else os.kill(os.getpid(), 9)
main(sys.argv[1:])
"""
    assert (
        subprocess.run([sys.executable, "-c", program, *EXTRACT], env=environment).returncode == -9
    )
    assert command(*EXTRACT) == 0
    assert len(spy.files) == 4
    assert_same_table(pyarrow.parquet.read_table("t.parquet"), tt.extract(corpus, **CHEAP).table)
    assert files_here() == ["sounds", "t.parquet"]
