"""The commands morph and series."""

from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest
import soundfile
import torch

import timbre_torch as tt
from tests.corpus.helpers import command
from tests.helpers import assert_near, note, tone

RATE, CENTROID = 16000, "toolbox.stft_power.centroid.median"
TIMING = "toolbox.envelope.temporal_centroid"
MORPH = ["morph", "a.wav", "b.flac", "-o", "out", "--count", 4]
SERIES = ["series", "b.flac", "-o", "out"]


@pytest.fixture(autouse=True)
def _in_a_folder_with_notes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", 0.1 * tone(330, 0.2, 8000, ramp=0.05), 8000, "PCM_16")
    soundfile.write("b.flac", note(0.3, RATE), RATE, "PCM_16")


def written():
    index = pd.read_csv("out/index.csv")
    return index, [tt.load(f"out/{name}")[0] for name in index["path"]]


def sone(sound):
    return tt.Loudness(RATE)(sound).sone.max().item()


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_a_morphs_index_tells_what_its_files_hold():
    assert command(*MORPH, "--format", "flac", "--bits", 16) == 0
    index, sounds = written()
    assert list(index["path"]) == [f"morph_0{step}.flac" for step in (1, 2, 3, 4)]
    assert {soundfile.info(f"out/{name}").samplerate for name in index["path"]} == {RATE}
    steps = [tt.TimbreDistance(RATE, preset="general")(*pair).item() for pair in pairwise(sounds)]
    assert list(index["distance"][1:]) == pytest.approx(steps, rel=1e-3)
    assert max(steps) < 1.15 * min(steps)
    assert list(index["sone"]) == pytest.approx([*map(sone, sounds)], rel=1e-5)
    assert index["sone"].max() < 1.01 * index["sone"].min()
    assert (set(index["reached"]), set(index["format_version"])) == ({True}, {1})
    for at in (0, 3):
        source = tt.load(index["source"][at], sample_rate=RATE)[0]
        assert_near(sounds[at], 10 ** (index["gain_db"][at] / 20) * source, 2e-4)
    table = tt.extract(manifest="out/index.csv", features=[CENTROID]).table
    assert table["step"].to_pylist() == ["1", "2", "3", "4"]
    assert list(tt.studies.list_sounds("out")["position"]) == list(index["position"])


def test_unmatched_ends_are_the_files_own_samples():
    assert command(*MORPH, "--no-match-loudness", "--preset", "orchestral", "--tolerance", 1) == 0
    index, sounds = written()
    assert torch.equal(sounds[-1], tt.load("b.flac")[0])
    first = tt.TimbreDistance(RATE)(*sounds[:2]).item()
    assert index["distance"][1] == pytest.approx(first, rel=1e-3)


def test_a_loud_morph_is_turned_down_as_a_whole(capsys):
    assert command(*MORPH, "--sone", 200) == 0
    index, sounds = written()
    assert 0.99 < max(sound.abs().max() for sound in sounds) < 1
    assert index["sone"].max() < 1.01 * index["sone"].min()
    assert "so as not to clip" in capsys.readouterr().err


def test_uneven_files_are_reported(capsys):
    soundfile.write("a.wav", tt.load("b.flac")[0].roll(1) * 1e-3, RATE, "FLOAT")
    assert command(*MORPH, "--bits", 16, "--no-match-loudness") == 3
    assert not written()[0]["reached"].any()
    assert "uneven" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "taken"),
    [
        (MORPH, "index.csv"),
        (MORPH, "morph_04.wav"),
        ([*SERIES, "--vary", f"{CENTROID}=+0%,+9%"], "series_02.wav"),
    ],
)
def test_a_users_file_is_kept(arguments, taken, capsys):
    Path("out").mkdir()
    Path("out", taken).write_text("mine")
    before = contents()
    assert command(*arguments) == 1
    assert f"{taken} exists" in capsys.readouterr().err
    assert contents() == before


def test_overwriting_spares_the_inputs_and_tells_what_is_left(capsys):
    assert command(*MORPH, "--tolerance", 10) == 0
    before = contents()
    assert command("morph", "out/morph_02.wav", *MORPH[2:], "--overwrite") == 1
    assert "is an input" in capsys.readouterr().err
    assert contents() == before
    assert command(*MORPH, "--count", 3, "--overwrite", "--tolerance", 10) == 0
    assert "left: morph_04.wav" in capsys.readouterr().err
    assert len(written()[0]) == 3


@pytest.mark.slow
def test_a_series_index_tells_what_its_files_hold():
    options = ["--vary", f"{CENTROID}=-10%:+40%", "--count", 3, "--ratios", "--hold", TIMING]
    assert command(*SERIES, *options) == 0
    (index, sounds), source = written(), tt.load("b.flac")[0]
    features = tt.TimbreFeatures(RATE, features=[CENTROID, TIMING])
    before = dict(zip(features.names, features(source).tolist(), strict=True))
    targets = [before[CENTROID] * ratio for ratio in (0.9, (0.9 * 1.4) ** 0.5, 1.4)]
    assert list(index["target"]) == pytest.approx(targets)
    assert list(index["measured"]) == pytest.approx(targets, rel=0.01)
    assert list(index[f"measured:{TIMING}"]) == pytest.approx([before[TIMING]] * 3, rel=0.01)
    assert [*map(sone, sounds)] == pytest.approx([sone(source)] * 3, rel=0.005)
    table = tt.extract(manifest="out/index.csv", features=features.names, sample_rate=RATE).table
    assert table[CENTROID].to_pylist() == pytest.approx(list(index["measured"]), rel=1e-4)
    assert table["reached"].to_pylist() == ["True"] * 3


@pytest.mark.slow
def test_a_loud_series_is_made_lower_and_a_miss_is_listed():
    soundfile.write("a.wav", 8 * note(0.3, RATE), RATE, "FLOAT")
    options = ["--vary", f"{CENTROID}=+0%,+20%,9000", "--steps", 30]
    assert command("series", "a.wav", "-o", "out", *options) == 3
    index, sounds = written()
    assert list(index["reached"]) == list(index["reason"].isna()) == [True, True, False]
    assert max(sound.abs().max() for sound in sounds) < 1
    assert index["sone"].max() < 1.01 * index["sone"].min()
    assert_near(sounds[0], 10 ** (index["gain_db"][0] / 20) * tt.load("a.wav")[0], 1e-3)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["morph", "none.wav", *MORPH[2:]], 1, "none.wav"),
        (["morph", "b.flac", *MORPH[2:]], 2, "the same sound"),
        ([*MORPH, "--count", 2], 2, "--count must"),
        ([*MORPH, "--channels", "each"], 2, "one channel"),
        ([*MORPH, "--format", "flac", "--bits", 32], 2, "cannot hold 32 bits"),
        ([*MORPH, "-o", "a.wav"], 1, "cannot write to the folder"),
        ([*SERIES, "--vary", "toolbox.*.centroid.median=1:2"], 2, "not the pattern"),
        ([*SERIES, "--vary", f"{CENTROID}=1,2", "--count", 3], 2, "not a list"),
        ([*SERIES, "--vary", f"{CENTROID}=0:2", "--ratios"], 2, "one sign"),
        ([*SERIES, "--vary", f"{CENTROID}=1:2", "--hold", CENTROID], 2, "vary and be held"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(arguments, status, message, capsys):
    before = contents()
    assert command(*arguments) == status
    assert message in capsys.readouterr().err
    assert contents() == before


@pytest.mark.parametrize("values", ["500", "1:2:3", "1,x", "30%:50%"])
def test_a_bad_range_is_explained(values, capsys):
    with pytest.raises(SystemExit):
        command(*SERIES, "--vary", f"{CENTROID}={values}")
    assert "expected NAME=FROM:TO" in capsys.readouterr().err
