import numpy as np
import pytest
import torch

import timbre_torch as tt
from tests.helpers import note

RATE, SOUND = 8000, note(0.3, 8000)


def plain(sound):
    power = torch.fft.rfft(sound).abs().square()
    middle = (sound.square() * torch.arange(len(sound))).sum() / sound.square().sum()
    height = (power * torch.fft.rfftfreq(len(sound), 1 / RATE)).sum() / power.sum()
    return {"height": height, "middle": middle}


def series(values, **options):
    return tt.synthesis.steer_series(plain, SOUND, "height", values, sample_rate=RATE, **options)


def test_one_feature_moves_while_another_and_loudness_stay():
    before = plain(SOUND)
    values = before["height"] * torch.tensor([1.3, 0.85, 1])
    found = series(values, hold=["middle"])
    assert found.reached
    for sound, value in zip(found.waveforms, values, strict=True):
        assert plain(sound)["height"] / value == pytest.approx(1, rel=0.01)
        assert plain(sound)["middle"] / before["middle"] == pytest.approx(1, rel=0.01)
    sones = tt.Loudness(RATE)(torch.stack([SOUND, *found.waveforms])).sone.amax(-1)
    assert sones.max() < 1.002 * sones.min()


def test_values_closer_than_the_tolerance_keep_their_spacing():
    values = plain(SOUND)["height"].item() * np.linspace(1, 1.03, 3)
    found = series(values, tolerance=0.1, match_loudness=False)
    steps = np.diff([plain(sound)["height"].item() for sound in found.waveforms])
    assert steps == pytest.approx(np.diff(values), rel=0.07)


def test_a_missed_value_gives_one_warning_with_its_reason():
    with pytest.warns(RuntimeWarning, match="out of reach") as caught:
        found = series([plain(SOUND)["height"], 5000, 6000], steps=5, match_loudness=False)
    assert len(caught) == 1
    assert [result.reached for result in found.results] == [True, False, False]
    assert not found.reached
    assert f"missed: height: {found.results[1].reasons['height']}" in str(found)


def test_a_missed_value_keeps_the_series_in_order():
    """No filter takes the centroid below the fundamental, at 300 Hz."""
    turns = 2 * torch.pi * 300 * torch.arange(2400) / RATE
    sound = torch.hann_window(2400) * (turns.sin() + 0.2 * (3 * turns).sin())
    options = {"means": {"height": "tilt"}, "sample_rate": RATE, "match_loudness": False}
    with pytest.warns(RuntimeWarning, match="out of reach"):
        found = tt.synthesis.steer_series(plain, sound, "height", [200, 300.2, 310, 260], **options)
    assert [result.reached for result in found.results] == [False, True, True, False]
    assert [result.targets["height"] for result in found.results] == [200, 300.2, 310, 260]
    heights = [plain(sound)["height"].item() for sound in found.waveforms]
    assert heights == pytest.approx([result.after["height"] for result in found.results])
    assert heights[0] <= heights[3] <= heights[1] <= heights[2]
    assert "sets a floor" in found.results[0].reasons["height"]


@pytest.mark.parametrize("values", [[], [500], 500, [500, 600, 500], [500, float("nan")], "ab"])
def test_bad_values_are_named(values):
    with pytest.raises(ValueError, match="values must"):
        series(values)
