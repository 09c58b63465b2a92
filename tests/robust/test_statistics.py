"""Statistics over the frames that hold sound, on sounds whose answers are known."""

import math

import numpy as np
import pytest
import torch

import timbre_torch as tt
from tests.helpers import assert_near, note, times, tone
from timbre_torch.toolbox.descriptors import weighted

RATE = 11025


def measure(sound, *names, robust=True):
    features = tt.TimbreFeatures(RATE, features=names, robust=robust)
    return features(sound).squeeze().tolist()


def harmonics(cents, pitch=330):
    phase = 2 * math.pi * (pitch * 2 ** (cents / 1200)).cumsum(0) / RATE
    return sum(torch.sin(h * phase) / h for h in range(1, 7)).float()


@pytest.mark.parametrize("seed", range(5))
def test_whole_weights_count_as_repeated_frames(seed):
    torch.manual_seed(seed)
    values, counts = torch.randn(1, 2, 400, dtype=torch.float64), torch.randint(4, (400,))
    ours = weighted.median_and_iqr(values, counts.double()[None, None])
    repeated = values.repeat_interleave(counts, -1)
    assert_near(ours, weighted.median_and_iqr(repeated, torch.ones_like(repeated[:, :1])), 1e-12)
    first, middle, third = np.percentile(repeated[0], [25, 50, 75], axis=-1)
    np.testing.assert_allclose(ours[0].T, [middle, third - first], atol=0.12)


def test_the_noise_between_short_tones_does_not_count():
    sound = torch.cat([tone(500, 0.1, RATE, ramp=0.01), torch.zeros(RATE // 2)] * 3)
    sound = sound + 1e-3 * torch.randn(len(sound))
    name = "toolbox.stft_power.centroid.median"
    assert measure(sound, name) == pytest.approx(500, rel=0.01)
    assert measure(sound, name, robust=False) > 2000


def test_what_lies_below_the_floor_does_not_count():
    sound, name = tone(400, 0.5, RATE, ramp=0.02), "toolbox.erb_gammatone.spread.median"
    faint, audible = (sound + level * tone(4500, 0.5, RATE, ramp=0.02) for level in (5e-4, 1e-2))
    assert measure(faint, name) == pytest.approx(measure(sound, name), rel=1e-4)
    assert measure(audible, name) > 1.05 * measure(sound, name)


def test_harmonic_statistics_count_only_frames_with_a_pitch():
    hiss, name = 0.5 * torch.randn(RATE), "toolbox.harmonic.noisiness.median"
    sound = torch.cat([hiss, harmonics(torch.zeros(RATE // 2))])
    assert measure(sound, name) < 0.05
    assert measure(sound, name, robust=False) > 0.5
    assert measure(hiss, "toolbox.harmonic.f0.median") == 0


def test_where_a_note_is_cut_matters_little():
    def fading(seconds):
        """Its brightness falls as it goes on."""
        return tone(300, seconds, RATE) + tone(2000, seconds, RATE) * (-times(seconds, RATE)).exp()

    name = "toolbox.stft_power.centroid.median"
    ours, default = ([measure(fading(s), name, robust=r) for s in (2, 4)] for r in (True, False))
    assert ours[0] / ours[1] < 1.1 < 1.3 < default[0] / default[1]


def test_the_further_statistics_are_those_of_the_valid_frames():
    toolbox, sounds = tt.TimbreToolbox(RATE), torch.stack([note(0.3, RATE)] * 2)
    names = [f"stft_power.centroid.{statistic}" for statistic in ("mean", "std", "min", "max")]
    track = toolbox(sounds[1, :2000])["stft_power.centroid"].numpy()
    expected = [track.mean(), track.std(), track.min(), track.max()]
    assert toolbox.summary(sounds, [3000, 2000], names=names)[1].tolist() == pytest.approx(
        expected, rel=1e-4
    )


def test_a_pattern_reaches_further_features_only_where_it_matches_no_default_one():
    def names(pattern):
        return tt.TimbreFeatures(RATE, features=[pattern]).names

    assert {name.split(".")[0] for name in names("*.mean")} == {"cqt"}
    assert len(names("toolbox.*.mean")) == 77
    assert len(names("toolbox.harmonic.f0.*")) == 2
    assert len(names("*vibrato*")) == 2


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(("rate", "extent"), [(4, 80), (5.5, 10), (6.3, 40), (9, 30)])
def test_the_rate_and_extent_of_a_vibrato(rate, extent, robust):
    sound = harmonics(extent * torch.sin(2 * math.pi * rate * times(1.5, RATE)))
    found = measure(sound, "toolbox.harmonic.vibrato_*", robust=robust)
    assert found[0] == pytest.approx(rate, rel=0.02)
    assert found[1] == pytest.approx(extent, rel=0.07)


@pytest.mark.parametrize(
    "cents", [lambda t: 0 * t, lambda t: 100 * t, lambda t: 700.0 * (t > 0.7)], ids=range(3)
)
def test_a_steady_note_a_glide_and_a_leap_have_no_vibrato(cents):
    assert measure(harmonics(cents(times(1.5, RATE))), "toolbox.harmonic.vibrato_extent") < 2


def test_a_steady_note_has_no_rate():
    assert measure(harmonics(torch.zeros(RATE)), "toolbox.harmonic.vibrato_rate") == 0


def test_a_known_pitch_must_be_one_for_each_sound():
    toolbox, sound = tt.TimbreToolbox(RATE), harmonics(torch.zeros(4000))
    f0 = toolbox.summary(sound, names=["harmonic.f0.median"], f0=330, robust=True)
    assert f0.item() == pytest.approx(330, rel=1e-3)
    with pytest.raises(ValueError, match="f0 must be one number"):
        toolbox.summary(sound, f0=torch.full((15,), 330.0), robust=True)
