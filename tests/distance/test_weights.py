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
SOUNDS = note(0.5, 16000), tone(700, 1.0, 16000, rate=6, ramp=0.1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_keeps_its_meaning(tmp_path, encoding):
    (tmp_path / "w.json").write_text(VERSION_1, encoding)
    parts = tt.TimbreDistance(16000, weights=tmp_path / "w.json").components(*SOUNDS)
    named = [float(parts[name]) for name in json.loads(VERSION_1)["weights"]]
    assert named == pytest.approx(PARTS_1, rel=1e-3)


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
