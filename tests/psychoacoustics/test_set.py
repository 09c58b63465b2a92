"""The set ``psychoacoustic``, in every place that takes a set."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from matplotlib.figure import Figure

import timbre_torch as tt
from tests.cli.test_report import Page
from tests.helpers import assert_near, assert_same_features, note, tone
from timbre_torch.cli.main import main

RATE, SET = 16000, ["psychoacoustic"]
SOUND = (note(0.8, RATE) + note(0.8, RATE, 233, 1)) * tone(0.5, 0.8, RATE, rate=4).abs()
SHARPNESS = "psychoacoustic.sharpness"


def loudest(sound, rate=RATE, **options):
    return tt.Loudness(rate, **options)(sound).sone.max().item()


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", 0.2 * SOUND, RATE, "FLOAT")
    soundfile.write("b.wav", 0.02 * tone(3000, 0.3, RATE, ramp=0.02), RATE, "FLOAT")
    return lambda *arguments: (main(list(map(str, arguments))), *capsys.readouterr())


def test_the_columns_are_the_layers_own_numbers():
    level = {"full_scale_db": 85}
    options = {"psychoacoustic": {"field": "diffuse"}}
    features = tt.TimbreFeatures(RATE, sets=SET, options=options, **level)
    loudness = tt.Loudness(RATE, field="diffuse", **level)
    expected = {
        "loudness_max": loudness(SOUND).sone.max(),
        "loudness_n5": loudness(SOUND).sone.quantile(0.95),
        "loudness_mean": loudness(SOUND).sone.mean(),
        "loudness_stationary": loudness.stationary(SOUND).sone,
        "sharpness": tt.Sharpness(RATE, field="diffuse", **level).stationary(SOUND),
        "fluctuation_strength": tt.FluctuationStrength(RATE, **level)(SOUND).overall,
        "dissonance": tt.Dissonance(RATE).overall(SOUND),
    }
    assert features.names == tuple(f"psychoacoustic.{name}" for name in expected)
    assert features(SOUND).tolist() == pytest.approx(list(map(float, expected.values())), rel=1e-5)


@pytest.mark.parametrize("kind", [tt.TimbreFeatures, tt.FrameFeatures])
def test_a_name_reaches_the_set_and_no_older_pattern_grows(kind):
    assert kind(RATE, features=[SHARPNESS]).names == (SHARPNESS,)
    for layer in (kind(RATE), kind(RATE, features=["*", "*ness", "*.*ss*"])):
        assert "psychoacoustic" not in layer.analysers
    with pytest.raises(ValueError, match="nothing matches"):
        kind(RATE, sets=["cqt"], features=[SHARPNESS])


def test_a_robust_summary_ignores_silence_and_gain_unless_the_level_is_known():
    sounds = torch.stack([torch.nn.functional.pad(SOUND, (x, 9000 - x)) for x in (0, 7001)])
    sounds[1] *= 1e-3
    features = tt.TimbreFeatures(RATE, sets=SET, robust=True)
    assert_same_features(features(sounds), features(SOUND).expand(2, -1), 2e-3, features.names)
    at_60_db = tt.TimbreFeatures(RATE, features=["*.loudness_max"], robust=True)
    assert at_60_db(tone(1000, 2, RATE, ramp=0.05)).item() == pytest.approx(4, rel=0.03)
    known = tt.TimbreFeatures(RATE, features=["*.loudness_max"], robust=True, full_scale_db=100)
    assert known(SOUND).item() == pytest.approx(loudest(SOUND, full_scale_db=100), rel=0.02)


def test_frame_features_follow_the_layers_and_leave_padding_out():
    frames = tt.FrameFeatures(RATE, sets=SET, frame_rate=500)
    batch = torch.stack([SOUND, SOUND])
    whole, short = frames(batch, [len(SOUND), 4000])
    loudness, sharpness, fluctuation, dissonance = whole
    assert_near(loudness, tt.Loudness(RATE)(SOUND).sone, 1e-5)
    assert_near(sharpness, tt.Sharpness(RATE)(SOUND), 1e-5)
    assert_near(fluctuation[::5], tt.FluctuationStrength(RATE)(SOUND).instantaneous, 1e-4)
    assert_near(dissonance[::20], tt.Dissonance(RATE)(SOUND), 1e-4)
    for padded, alone in zip(short, frames(SOUND[:4000]), strict=True):
        assert_near(padded, torch.nn.functional.pad(alone, (0, 275)), 1e-4)


def test_extract_writes_the_columns_and_their_curves(run):
    options = {"psychoacoustic": {"full_scale_db": 100}}
    result = tt.extract("a.wav", sets=SET, options=options, sample_rate=RATE, frames="frames")
    (row,) = result.table.to_pylist()
    expected = loudest(0.2 * SOUND, full_scale_db=100)
    assert row["psychoacoustic.loudness_max"] == pytest.approx(expected, rel=1e-4)
    with np.load(next(Path("frames").glob("*.npz"))) as curves:
        for name in ("loudness", "sharpness", "fluctuation_strength", "dissonance"):
            assert curves[f"psychoacoustic.{name}"].shape == curves["psychoacoustic.time"].shape
        assert curves["psychoacoustic.loudness"].max() == pytest.approx(expected, rel=0.1)
    assert len(run("features", "--sets", "psychoacoustic", "--trust")[1].splitlines()) == 7


def test_compare_prints_the_gains_that_match_the_loudness(run):
    status, out, err = run("compare", "a.wav", "b.wav", "--sone", 6, "--full-scale-db", 100)
    assert (status, err) == (0, "")
    assert out.startswith(run("compare", "a.wav", "b.wav")[1])
    rows = {line[:20].strip(): line[20:].split()[:2] for line in out.splitlines()}
    for name, gain in zip(("a.wav", "b.wav"), rows["gain"], strict=True):
        sound = tt.load(name)[0] * 10 ** (float(gain) / 20)
        assert loudest(sound, full_scale_db=100) == pytest.approx(6, rel=0.01)
    assert float(rows["sharpness"][1]) > float(rows["sharpness"][0])
    assert float(rows["dissonance"][0]) > 0.2 > float(rows["dissonance"][1])


def test_compare_cannot_match_silence(run):
    soundfile.write("silent.wav", np.zeros(800), RATE)
    status, out, err = run("compare", "--match-loudness", "b.wav", "silent.wav")
    assert (status, "gain" in out, "loudness is not matched" in err) == (0, False, True)
    assert run("compare", "a.wav", "b.wav", "--sone", 0)[0] == 2


@pytest.mark.slow
def test_steer_makes_a_noise_less_sharp_at_the_same_loudness(run):
    soundfile.write("noise.wav", 0.02 * torch.randn(4000, 2), RATE)
    goal = "--set", f"{SHARPNESS}=-25%", "--match-loudness", "--full-scale-db", 90
    assert run("steer", "noise.wav", "-o", "out.wav", *goal)[0] == 0
    before, after = (tt.load(name)[0] for name in ("noise.wav", "out.wav"))
    sharpness = tt.Sharpness(RATE, full_scale_db=90).stationary
    assert (sharpness(after) / sharpness(before)).item() == pytest.approx(0.75, rel=0.011)
    assert loudest(after, full_scale_db=90) == pytest.approx(
        loudest(before, full_scale_db=90), rel=1e-3
    )


def test_steer_keeps_the_loudness_of_a_synthesiser_at_the_analysers_level():
    features = tt.TimbreFeatures(RATE, features=[SHARPNESS], full_scale_db=50)
    low, high = tone(100, 0.1, RATE, ramp=0.02), tone(4000, 0.1, RATE, ramp=0.02)
    options = {"synthesiser": lambda x: low + x * high, "match_loudness": True}
    result = tt.synthesis.steer(features, torch.tensor([0.05]), {SHARPNESS: 1.8}, **options)
    assert result.reached
    assert loudest(result.waveform, full_scale_db=50) == pytest.approx(
        loudest(low + 0.05 * high, full_scale_db=50), rel=1e-3
    )
    with pytest.raises(ValueError, match="inaudible"):
        tt.synthesis.steer(features, 1e-6 * low, {SHARPNESS: 2}, match_loudness=True)


@pytest.mark.slow
def test_a_report_shows_the_sets_that_it_is_given(run):
    chosen = "--sets", "psychoacoustic", "--full-scale-db", 100
    assert run("report", "a.wav", "-o", "out.html", *chosen)[0] == 0
    values = Page("out.html").values()
    assert all(name.startswith("psychoacoustic.") for name in values)
    number, unit = values["psychoacoustic.loudness_max"].split()
    assert unit == "sone"
    assert float(number) == pytest.approx(loudest(0.2 * SOUND, full_scale_db=100), rel=0.01)
    assert run("report", "a.wav", "-o", "out.png", "--sets", "mps")[0] == 0
    assert run("report", "a.wav", "-o", "no.png", "--sets", "psycho")[0] == 2


def test_the_pictures_show_the_layers_at_the_given_level():
    figure = tt.plot.overview(SOUND, RATE, figure=Figure(), sets=SET, full_scale_db=70)
    shown = {ax.get_title(): ax for ax in figure.axes}
    expected = {
        "Loudness": tt.Loudness(RATE, full_scale_db=70)(SOUND).sone,
        "Sharpness": tt.Sharpness(RATE, full_scale_db=70)(SOUND),
        "Fluctuation strength": tt.FluctuationStrength(RATE, full_scale_db=70)(SOUND).instantaneous,
        "Dissonance": tt.Dissonance(RATE)(SOUND),
    }
    for title, curve in expected.items():
        times, values = shown[title].lines[0].get_data()
        assert_near(values, curve, 1e-6)
        assert times[-1] == pytest.approx(0.8, abs=0.05)
    mesh = tt.plot.specific_loudness(tone(1000, 0.1, RATE), RATE, ax=Figure().subplots())
    row = mesh.collections[0].get_array()[:, -1].argmax()
    assert mesh.collections[0].get_coordinates()[row, 0, 1] == pytest.approx(7.9)
