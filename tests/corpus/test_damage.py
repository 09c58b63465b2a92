"""Damaged runs, text that a spreadsheet would run, and a system that lets the command down."""

import csv
import io
import os
import random
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import timbre_torch as tt
from tests.corpus.helpers import CHEAP, CHEAP_FLAGS, command, make_corpus
from tests.tiers import quick_for
from timbre_torch.corpus.problems import WHOLE, Problem
from timbre_torch.corpus.running import run
from timbre_torch.corpus.running.worker import Worker
from timbre_torch.corpus.storage.atomic import replacing
from timbre_torch.corpus.storage.formulas import as_text, from_text
from timbre_torch.corpus.storage.problem_files import read_problems, write_problems
from timbre_torch.corpus.storage.tables import read_table

EXTRACT = ["extract", "sounds", "-o", "t.parquet", *CHEAP_FLAGS]
JOURNAL = Path("t.parquet.unfinished")


@pytest.fixture
def unfinished(corpus, monkeypatch):
    """A run that stopped just before its table, and what the table would be.

    The model is a stand-in, whose rows are quick, all different, and the same in any batch.
    """
    analysed = []

    def compute(self, clips):
        analysed.extend(clips)
        rows = [np.resize(clip.waveform[::-1], 38) for clip in clips]
        return np.stack(rows), {}

    def interrupt(*_):
        raise KeyboardInterrupt

    def make(files, *flags):
        make_corpus(corpus, files, 0.02)
        assert command(*EXTRACT, *flags) == 0
        expected = read_table(Path("t.parquet"))
        Path("t.parquet").unlink()
        with monkeypatch.context() as patch:
            patch.setattr(run, "_finish", interrupt)
            assert command(*EXTRACT, *flags) == 130
        analysed.clear()
        return JOURNAL.read_bytes(), expected, analysed

    monkeypatch.setattr(Worker, "_compute", compute)
    return make


@pytest.mark.slow
def test_a_cut_costs_only_the_rows_that_it_touched(unfinished, capsys):
    content, expected, analysed = unfinished(300)
    JOURNAL.write_bytes(content[:-8192])
    assert command(*EXTRACT) == 0
    assert read_table(Path("t.parquet")).equals(expected)
    assert 0 < len(analysed) < 150
    assert "t.parquet.unfinished was damaged" in capsys.readouterr().err
    assert sorted(path.name for path in Path().iterdir()) == ["sounds", "t.parquet"]


@pytest.mark.parametrize("places", quick_for([4], [4, 100]))
@pytest.mark.parametrize("damage", ["cut", "flip"])
def test_no_cut_or_flipped_byte_gives_a_wrong_row(unfinished, damage, places):
    flags = ["--window", "0.02", "--hop", "0.002"]  # so that a file has several rows to lose
    content, expected, analysed = unfinished(30, *flags)
    used = [place for place, byte in enumerate(content) if byte and place >= 100]
    chance = random.Random(places)
    for _ in range(places):
        if damage == "cut":
            damaged = content[: chance.randrange(len(content))]
        else:
            damaged = bytearray(content)
            damaged[chance.choice(used)] ^= chance.randrange(1, 256)
        JOURNAL.write_bytes(damaged)
        assert command(*EXTRACT, *flags) == 0
        assert read_table(Path("t.parquet")).equals(expected)
    assert 0 < len(analysed) < places * expected.num_rows


def test_a_file_that_lost_one_of_its_rows_is_not_finished(unfinished):
    _, expected, analysed = unfinished(12, "--window", "0.01")
    with (database := sqlite3.connect(JOURNAL)):
        database.execute("DELETE FROM results WHERE rowid = 9")
    database.close()
    assert command(*EXTRACT, "--window", "0.01") == 0
    assert read_table(Path("t.parquet")).equals(expected)
    assert 0 < len(analysed) < expected.num_rows


def test_rows_of_other_settings_are_not_taken_when_the_record_is_lost(unfinished):
    content, expected, analysed = unfinished(12)
    JOURNAL.write_bytes(content.replace(b"library_version", b"library_vershun"))
    assert command(*EXTRACT, "--robust") == 0
    assert len(analysed) == expected.num_rows


LABELS = ["=1+1", "+A1", "-1+1", "@SUM(A1)", " =1", "'=x", "''=x", "'-3.5", "'tis", "a=b", ""]
NUMBERS = ["-3.5", "+7", "-1e-3", "-0,5", "-"]


def test_labels_stay_text_and_come_back_whole(corpus):
    with Path("list.csv").open("w", newline="") as file:
        rows = [["sounds/0000.wav", label] for label in LABELS + NUMBERS]
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows([["path", "=label"], *rows])
    labels = tt.extract(None, "t.parquet", manifest="list.csv", **CHEAP).table["=label"].to_pylist()
    assert {"=1+1", "'=x", *NUMBERS} <= set(labels)
    for shard in ("1/2", "2/2"):
        arguments = ["--manifest", "list.csv", "-o", "t.csv", *CHEAP_FLAGS, "--shard", shard]
        assert command("extract", *arguments) == 0
    assert command("merge", "-o", "t.csv") == 0

    with Path("t.csv").open(newline="") as file:
        cells = [row[3] for row in csv.reader(file)]
    assert cells[:2] == ["'=label", "'=1+1"]
    assert [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))] == NUMBERS
    assert read_table(Path("t.csv"))["=label"].to_pylist() == labels
    assert list(tt.studies.list_sounds("t.csv")["=label"]) == labels
    assert tt.extract(manifest="t.csv", **CHEAP).table["=label"].to_pylist() == labels


def test_any_text_comes_back_and_is_no_formula():
    chance = random.Random(0)
    for _ in range(5000):
        text = "".join(chance.choices("'=+-@\t 1.ea", k=chance.randrange(5)))
        assert from_text(as_text(text)) == text
        assert not as_text(text).lstrip(" ").startswith(("=", "@", "\t", "-a", "+a"))


def test_a_cause_is_no_formula(tmp_path):
    problems = [Problem("a.wav", WHOLE, "=1+1", True), Problem("a.wav", WHOLE, "@x", False)]
    write_problems(tmp_path / "t.csv", problems)
    assert "a.wav,,,'=1+1" in (tmp_path / "t.csv.errors.csv").read_text()
    assert read_problems(tmp_path / "t.csv") == problems


def test_two_writers_of_one_file_each_write_it_whole(tmp_path):
    path = tmp_path / ("x" * 250)
    with replacing(path) as first:
        first.write(b"first")
        with replacing(path) as second:
            second.write(b"the second")
        assert path.read_bytes() == b"the second"
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (b"first", [path])


def test_only_what_killed_writers_left_is_cleared_away(corpus):
    Path("f").mkdir()
    dead = [
        ".t.parquet.partial",
        ".t.parquet.0123456789ab.partial",
        "f/.a.npz.0123456789ab.partial",
    ]
    alive = [".u.parquet.0123456789ab.partial", "f/.b.npz.0123456789ab.partial"]
    for name in dead + alive:
        Path(name).touch()
    os.utime(dead[-1], (0, time.time() - 2 * 86400))
    assert command(*EXTRACT, "--frames", "f") == 0
    assert [name for name in dead + alive if Path(name).exists()] == alive


@pytest.mark.parametrize("code", [sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR_LOCK])
def test_a_file_system_without_locks(corpus, spy, capsys, monkeypatch, code):
    """SQLite gives these two codes for ENOLCK and ENOSYS."""

    class WithoutLocks(sqlite3.Connection):
        def execute(self, *_):
            error = sqlite3.OperationalError("database is locked")
            error.sqlite_errorcode = code
            raise error

    def connect(address, real=sqlite3.connect, **options):
        needs_none = str(address).endswith(("vfs=unix-none", ":memory:"))
        return real(address, factory=sqlite3.Connection if needs_none else WithoutLocks, **options)

    monkeypatch.setattr(sqlite3, "connect", connect)
    spy.interrupt_after(2)
    assert command(*EXTRACT) == 130
    assert command(*EXTRACT) == 0
    assert len(spy.files) == 4
    said = capsys.readouterr().err
    assert "has no locks" in said
    assert "another run" not in said


@pytest.mark.parametrize("state", ["absent", "closed"])
def test_python_without_standard_error(corpus, monkeypatch, state):
    (closed := io.StringIO()).close()
    monkeypatch.setattr(sys, "stderr", closed if state == "closed" else None)
    assert tt.extract(corpus, **CHEAP).table.num_rows == 12
    (corpus / "bad.wav").touch()
    assert command(*EXTRACT) == 3


@pytest.mark.slow
@pytest.mark.parametrize("state", ["closed", "unread"])
def test_the_command_without_standard_error(corpus, environment, state):
    (corpus / "0000.wav").write_bytes(b"")
    reader, writer = os.pipe()
    os.close(reader)
    shell = ["sh", "-c", 'exec "$@" 2>&-', "-"] if state == "closed" else []
    program = [*shell, sys.executable, "-m", "timbre_torch", *EXTRACT]
    status = subprocess.run(program, env=environment, stderr=writer).returncode
    os.close(writer)
    assert (status, read_table(Path("t.parquet")).num_rows) == (3, 11)


@pytest.mark.parametrize("flags", ["--window 1e308", "--window 5 --hop 1e308"])
def test_a_window_of_any_length(corpus, flags):
    assert command(*EXTRACT, *flags.split()) == 0
    assert read_table(Path("t.parquet"))["start"].to_pylist() == [0] * 12


@pytest.mark.parametrize(
    ("path", "hint"),
    [
        ("list.csv", "--manifest"),
        ("layer.pt", "--layer"),
        ("sounds/*.wav", "the shell's to expand"),
    ],
)
def test_a_likely_slip_gets_a_hint(corpus, capsys, path, hint):
    Path("list.csv").write_text("path\nsounds/0000.wav\n")
    tt.save_layer(tt.CQT(8000), "layer.pt")
    assert command("extract", path, *EXTRACT[2:]) == 1
    assert hint in capsys.readouterr().err
