import json

import pytest
import torch

import timbre_torch as tt
from tests.helpers import note, tone

# As the first release wrote it. Every later one must read it, and give the same distances.
VERSION_1 = """{
  "format": "timbre-torch distance weights",
  "version": 1,
  "weights": {
    "brightness": 1.0, "spectrum": 2.0, "partials": 3.0, "onset": 4.0, "attack": 0.5,
    "sustain": 0.25, "variation": 5.0, "fluctuation": 6.0, "roughness": 7.0, "tremolo": 8.0
  }
}"""
PARTS_1 = [1.747, 2.285, 3.606, 4.569, 1.116, 0.4282, 0.3775, 2.476, 1.18, 6.456]
VERSION_2 = """{
  "format": "timbre-torch distance weights",
  "version": 2,
  "preset": "general",
  "weights": {
    "onset": 1.0, "spectrum": 2.0, "partials": 3.0, "tonality": 4.0, "envelope": 5.0,
    "attack": 6.0, "sustain": 7.0, "fluctuation": 8.0
  }
}"""
PARTS_2 = [6.732, 14.9, 45.52, 4.039, 6.464, 0.05985, 5.811, 10.25]
SOUNDS = note(0.5, 16000), tone(700, 1.0, 16000, rate=6, ramp=0.1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_keeps_its_meaning(tmp_path, encoding):
    (tmp_path / "w.json").write_text(VERSION_1, encoding)
    parts = tt.TimbreDistance(16000, weights=tmp_path / "w.json").components(*SOUNDS)
    named = [float(parts[name]) for name in json.loads(VERSION_1)["weights"]]
    assert named == pytest.approx(PARTS_1, rel=1e-3)


def test_version_2_keeps_its_meaning_and_brings_its_preset(tmp_path):
    (path := tmp_path / "w.json").write_text(VERSION_2, "utf-8")
    distance = tt.TimbreDistance(16000, weights=path)
    assert distance.preset == "general"
    assert [*map(float, distance.components(*SOUNDS).values())] == pytest.approx(PARTS_2, rel=1e-3)
    distance.save_weights(path)
    assert json.loads(path.read_text("utf-8")) == json.loads(VERSION_2)
    tt.save_layer(distance, tmp_path / "layer.pt")
    assert tt.load_layer(tmp_path / "layer.pt")(*SOUNDS) == distance(*SOUNDS)


@pytest.mark.parametrize(("content", "other"), [(VERSION_1, "general"), (VERSION_2, "orchestral")])
def test_a_file_of_another_preset_is_refused(tmp_path, content, other):
    (tmp_path / "w.json").write_text(content, "utf-8")
    with pytest.raises(ValueError, match=f"belong to the preset .*, not to '{other}'"):
        tt.TimbreDistance(16000, preset=other, weights=tmp_path / "w.json")


@pytest.mark.parametrize(
    ("options", "preset"),
    [
        ({}, "orchestral"),
        ({"weights": {"attack": 1}}, "orchestral"),
        ({"weights": {"attack": 1}, "preset": "general"}, "general"),
        ({"weights": {"attack": 1, "tonality": 1}}, "general"),
    ],
)
def test_names_that_both_presets_have_mean_the_default(options, preset):
    assert tt.TimbreDistance(8000, **options).preset == preset


def test_the_shipped_weights_and_written_files_are_version_1(tmp_path):
    expected = json.loads(VERSION_1)
    tt.TimbreDistance(16000, weights=expected["weights"]).save_weights(tmp_path / "w.json")
    assert json.loads((tmp_path / "w.json").read_text("utf-8")) == expected
    tt.TimbreDistance(16000).save_weights(tmp_path / "w.json")
    shipped = {**expected, "weights": tt.TimbreDistance(16000).weights}
    assert json.loads((tmp_path / "w.json").read_text("utf-8")) == shipped


def test_saved_weights_come_back_exactly(tmp_path):
    weights = dict(zip(tt.TimbreDistance(8000).weights, torch.rand(10).tolist(), strict=True))
    tt.TimbreDistance(8000, weights=weights).save_weights(tmp_path / "w.json")
    assert tt.TimbreDistance(44100, weights=str(tmp_path / "w.json")).weights == weights


def test_components_left_out_do_not_count():
    shipped, only = tt.TimbreDistance(16000), tt.TimbreDistance(16000, weights={"attack": 2})
    unweighted = shipped.components(*SOUNDS)["attack"] / shipped.weights["attack"]
    assert only(*SOUNDS) == pytest.approx(2 * float(unweighted))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"atack": 1}, "did you mean 'attack'"),
        ({"attack": float("nan")}, r"weights\['attack'\] must be a number"),
        ({"tonality": 1, "tremolo": 1}, "with the preset 'orchestral'.*got 'tonality'"),
        ({"attack": 0}, "at least one value above 0"),
        ([1.0] * 10, "a dict by component or a file's path"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(ValueError, match=message):
        tt.TimbreDistance(16000, weights=weights)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "must be JSON"),
        (b"RIFF\xff\xfe\x80", "must be JSON"),
        (b'{"attack": 1}', "not a file that TimbreDistance.save_weights wrote"),
        (VERSION_1.replace(": 1,", ": 3,").encode(), "version 3.*upgrade timbre-torch"),
        (VERSION_1.replace(": 1,", ": 2,").encode(), '"preset" must be one of'),
        (VERSION_1.replace('"weights":', '"other":').encode(), "a number for each component"),
        (VERSION_1.replace("0.5", '"0,5"').encode(), r"weights\['attack'\]"),
    ],
)
def test_bad_files_are_named(tmp_path, content, message):
    (tmp_path / "w.json").write_bytes(content)
    with pytest.raises(ValueError, match=rf"w\.json: .*{message}"):
        tt.TimbreDistance(16000, weights=tmp_path / "w.json")
