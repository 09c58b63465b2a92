"""One row a note, and the way through Audacity's labels."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import timbre_torch as tt
from tests.corpus.helpers import CHEAP, CHEAP_FLAGS, assert_rows_are, assert_same_table, command
from tests.notes.sounds import PHRASE, phrase
from timbre_torch.corpus.audio import batching
from timbre_torch.corpus.storage.tables import read_record, read_table


@pytest.fixture(autouse=True)
def _takes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("takes").mkdir()
    soundfile.write("takes/a.wav", phrase(8000), 8000)
    soundfile.write("takes/b.flac", np.pad(phrase(44100), (7, 0)), 44100)


def times(table):
    return np.array([table["start"], table["end"]]).T


def test_each_row_is_a_note_analysed_alone():
    table = tt.extract("takes/a.wav", "t.csv", notes=True, frames="frames", **CHEAP).table
    sound, rate = tt.load("takes/a.wav")
    assert np.array_equal(times(table), tt.find_notes(sound, rate))
    assert_rows_are(table, [tt.load("takes/a.wav", start=a, end=b)[0] for a, b in times(table)])
    with np.load(table["frames"][1].as_py()) as frames:
        assert frames["cqt.time"][0] == times(table)[1, 0]
    assert read_record(Path("t.csv"))["settings"]["notes"] is True


def test_a_default_record_does_not_mention_notes():
    tt.extract("takes/a.wav", "t.csv", **CHEAP)
    assert "notes" not in read_record(Path("t.csv"))["settings"]


def test_notes_within_listed_spans():
    Path("m.csv").write_text(
        "path,start,end,part\ntakes/a.wav,1.7,,late\ntakes/a.wav,0.8,1.7,slur\ntakes/a.wav,0,0.2,\n"
    )
    with pytest.warns(UserWarning, match="from 0 s to 0.2 s: no note was found"):
        table = tt.extract(manifest="m.csv", notes=True, **CHEAP).table
    assert table["part"].to_pylist() == ["late", "slur", "slur"]
    np.testing.assert_allclose(times(table), PHRASE[[3, 1, 2]], atol=0.03)


def test_each_channel_has_its_own_notes():
    sound = phrase(8000)
    soundfile.write("c.wav", np.stack([sound, 0 * sound, np.roll(sound, 800)], 1), 8000)
    with pytest.warns(UserWarning, match="channel 2 has no note"):
        table = tt.extract("c.wav", notes=True, channels="each", **CHEAP).table
    assert table["channel"].to_pylist() == [1, 3] * 4
    third = times(tt.extract("c.wav", notes=True, channels=3, **CHEAP).table)
    assert np.array_equal(times(table)[1::2], third)
    assert_rows_are(
        table[1::2], [tt.load("c.wav", channels=3, start=a, end=b)[0] for a, b in third]
    )


def test_files_without_notes_are_reported():
    soundfile.write("takes/silent.wav", np.zeros(8000), 8000)
    soundfile.write("takes/slow.wav", phrase(8000), 1000)
    Path("takes/void.wav").touch()
    assert command("extract", "takes", "-o", "t.csv", "--notes", *CHEAP_FLAGS) == 3
    errors = Path("t.csv.errors.csv").read_text().splitlines()[1:]
    causes = ["no note was found", "sample_rate must be", "the file is empty"]
    assert all(cause in line for cause, line in zip(causes, errors, strict=True))


@pytest.mark.parametrize("options", [{"window": 1}, {"hop": 1}, {"notes": "yes"}])
def test_options_that_make_no_sense(options):
    with pytest.raises(ValueError, match="notes"):
        tt.extract("takes", **{"notes": True, **options})


def test_resuming_and_shards(spy, monkeypatch):
    monkeypatch.setattr(batching, "_LARGEST_BATCH", 3)
    whole = tt.extract("takes", notes=True, **CHEAP).table
    spy.interrupt_after(1)
    with pytest.raises(KeyboardInterrupt):
        tt.extract("takes", "t.parquet", notes=True, **CHEAP)
    with pytest.raises(FileExistsError, match="notes True against not set"):
        tt.extract("takes", "t.parquet", **CHEAP)
    assert_same_table(tt.extract("takes", "t.parquet", notes=True, **CHEAP).table, whole)
    assert len(spy.batches) == 2

    for number in (1, 2):
        tt.extract("takes", "s.parquet", notes=number == 1, shard=(number, 2), **CHEAP)
    assert command("merge", "-o", "s.parquet") == 1
    tt.extract("takes", "s.parquet", notes=True, shard=(2, 2), **CHEAP)
    assert command("merge", "-o", "s.parquet") == 0
    assert_same_table(read_table(Path("s.parquet")), whole, 1e-4)


def test_written_labels_give_the_same_rows():
    assert command("notes", "takes") == 0
    found = tt.extract("takes", notes=True, **CHEAP).table
    listed = tt.extract(manifest="takes", **CHEAP).table
    assert listed["label"].to_pylist() == ["note 1", "note 2", "note 3", "note 4"] * 2
    assert listed.drop_columns("label").equals(found)


def test_corrected_labels_are_kept(capsys):
    Path("takes/a.txt").write_text("mine")
    assert command("notes", "takes") == 0
    assert "kept takes/a.txt" in capsys.readouterr().err
    assert command("notes", "takes/b.flac", "-o", "takes/a.txt") == 1
    assert Path("takes/a.txt").read_text() == "mine"
    assert command("notes", "takes", "missing.wav", "--overwrite", "--dynamic-range", 10) == 3
    assert len(Path("takes/a.txt").read_text().splitlines()) == 3


@pytest.mark.parametrize(
    "arguments",
    [
        ["takes", "-o", "all.txt"],
        ["takes/a.wav", "-o", "takes/a.wav", "--overwrite"],
        ["takes", "--channels", "each"],
        ["takes", "--min-duration", "0"],
        ["takes/a.wav", "takes/a.mp3"],
    ],
)
def test_what_the_command_refuses(arguments):
    Path("takes/a.mp3").touch()
    assert command("notes", *arguments) == 2
    assert not list(Path().rglob("*.txt"))
