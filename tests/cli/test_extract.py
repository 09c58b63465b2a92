import json
import os
import subprocess
import sys

import pyarrow.csv
import pytest
import soundfile

import timbre_torch as tt
from tests.conftest import ROOT
from tests.corpus.helpers import CHEAP_FLAGS, command


def extract(*arguments):
    return command("extract", *arguments)


@pytest.mark.slow
def test_as_a_program(folder, tmp_path):
    program = [sys.executable, "-m", "timbre_torch", "extract", folder, "-o", "t.csv"]
    options = ["--sets", "auditory", "--device", "cpu", "--sample-rate", "16000"]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    run = subprocess.run(
        program + options, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
    )
    assert (run.stdout, run.stderr) == ("", "wrote 3 rows to t.csv\n")
    table = pyarrow.csv.read_csv(tmp_path / "t.csv")
    assert table["auditory.spectrum_42"].to_pylist() == [0, 0, 0]  # above 8 kHz


def test_progress_shows_on_a_terminal(folder, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert extract(folder, "-o", tmp_path / "t.csv", *CHEAP_FLAGS) == 0
    assert "0/3" in capsys.readouterr().err


def test_partial_success(folder, tmp_path, capsys):
    (folder / "bad.wav").touch()
    assert extract(folder, "-o", tmp_path / "t.csv", *CHEAP_FLAGS) == 3
    assert "bad.wav: the file is empty" in capsys.readouterr().err
    assert pyarrow.csv.read_csv(tmp_path / "t.csv").num_rows == 3
    (line,) = pyarrow.csv.read_csv(tmp_path / "t.csv.errors.csv").to_pylist()
    assert (line["path"], line["cause"]) == (str(folder / "bad.wav"), "the file is empty")
    (folder / "bad.wav").unlink()
    assert extract(folder, "-o", tmp_path / "t.csv", *CHEAP_FLAGS) == 0
    assert not (tmp_path / "t.csv.errors.csv").exists()


def test_a_truncated_file_is_a_success_with_a_warning(folder, tmp_path, capsys):
    os.truncate(folder / "a.wav", 44 + 2 * 4410)
    assert extract(folder, "-o", tmp_path / "t.csv", *CHEAP_FLAGS) == 0
    assert "warning: " + str(folder / "a.wav: it is truncated") in capsys.readouterr().err
    assert pyarrow.csv.read_csv(tmp_path / "t.csv")["duration"][0].as_py() == 0.1
    assert pyarrow.csv.read_csv(tmp_path / "t.csv.warnings.csv").num_rows == 1


def test_a_name_with_a_leading_dash(folder, monkeypatch):
    monkeypatch.chdir(folder)
    (folder / "a.wav").rename("-a.wav")
    assert extract("-o", "t.csv", *CHEAP_FLAGS, "--channels", "1", "--", "-a.wav") == 0
    assert pyarrow.csv.read_csv("t.csv")["path"].to_pylist() == ["./-a.wav"]


def test_a_warning_is_one_plain_line(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    (folder / "list.csv").write_bytes("path,label\na.wav,flûte".encode("cp1252"))
    assert extract("--manifest", "list.csv", "-o", "t.csv", *CHEAP_FLAGS) == 0
    warning, outcome = capsys.readouterr().err.splitlines()
    assert warning.startswith("warning: the manifest list.csv is not UTF-8")
    assert outcome == "wrote 1 row to t.csv"


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ("bad.wav", "bad.wav: the file is empty"),
        ("typo", "typo: there is no such file"),
        ("typo sounds/a.wav", "typo: there is no such file"),
        ("empty sounds/a.wav", "empty: the folder holds no audio"),
    ],
)
def test_a_slip_keeps_the_old_table(folder, capsys, monkeypatch, paths, message):
    monkeypatch.chdir(folder.parent)
    (folder.parent / "bad.wav").touch()
    (folder.parent / "empty").mkdir()
    assert extract(folder, "-o", "t.csv", *CHEAP_FLAGS) == 0
    assert extract(*paths.split(), "-o", "t.csv", *CHEAP_FLAGS) == 1
    assert message in capsys.readouterr().err
    assert pyarrow.csv.read_csv("t.csv").num_rows == 3


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("sounds -o t.xlsx", 2, "must end in .parquet or .csv"),
        ("sounds -o t.csv --sets audio", 2, "did you mean 'auditory'"),
        ("sounds -o t.csv --device cuda:99", 2, "'cuda:99' is not present"),
        ("sounds -o t.csv --sample-rate 44", 2, "sample_rate must be a number from 5000"),
        ("sounds -o sounds/a.wav/t.csv", 1, "cannot write to the folder"),
        ("sounds -o t.csv --features auditory.fluter", 2, "did you mean 'auditory.flutter'"),
        ("sounds -o t.csv --hop 1", 2, "give a window too"),
        ("sounds -o t.csv --window 0", 2, "window must be a number"),
        ("sounds -o t.csv --window nan", 2, "window must be a number"),
        ("sounds -o t.csv --channels 0", 2, "counted from 1"),
        ("sounds -o t.csv --shard 3/2", 2, "shard must be a whole number from 0 to 2"),
        ("sounds -o t.csv --sets mps --frames f", 2, "a set with a time axis"),
        ("sounds -o t.csv --frames sounds/a.wav", 1, "cannot write to the folder"),
        ("sounds -o t.csv --manifest x", 2, "not both"),
        ("sounds -o t.csv --encoding cp1252", 2, "that of a manifest"),
        ("-o t.csv --manifest x", 1, "cannot read the manifest x: No such file"),
        ("-o t.csv", 2, "give files or folders"),
        ("sounds -o empty.csv", 1, "is a folder"),
        ("empty.csv -o t.csv", 1, "empty.csv: the folder holds no audio files"),
    ],
)
def test_mistakes_are_named(folder, capsys, monkeypatch, arguments, status, message):
    monkeypatch.chdir(folder.parent)
    (folder.parent / "empty.csv").mkdir()
    assert extract(*arguments.split()) == status
    assert message in capsys.readouterr().err


def test_full_scale_db_makes_roughness_follow_the_level(tmp_path):
    sound = tt.studies.am_tone(44100, carrier=1000, rate=70, level_db=60)
    soundfile.write(tmp_path / "x.wav", sound, 44100, "FLOAT")
    assert extract(tmp_path / "x.wav", "-o", tmp_path / "t.csv", "--full-scale-db", 94 + 40) == 0
    table = pyarrow.csv.read_csv(tmp_path / "t.csv")
    assert table["auditory.effective_roughness"][0].as_py() == pytest.approx(3, rel=0.01)
    assert json.loads((tmp_path / "t.csv.json").read_text())["settings"]["full_scale_db"] == 134
