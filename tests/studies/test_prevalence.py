import numpy as np
import pytest
import torch
import torch.nn.functional as F

import timbre_torch as tt
from tests.helpers import note, tone


@pytest.fixture(scope="module")
def model():
    return tt.TractFeatures(8000)


def prevalence(model, sound, lengths=None):
    return tt.studies.tract_prevalence(model, sound, lengths, noise_duration=10)


def test_white_noise_has_the_programs_histograms_with_their_mode_near_6_db(shared):
    path = shared / "reference" / "tract" / "white_noise_histogram.csv"
    table = np.genfromtxt(path, delimiter=",", names=True)[:60]
    result = tt.studies.tract_prevalence(
        tt.TractFeatures(44100), note(0.1, 44100), noise_duration=30
    )
    for name in ("pulse", "tone"):
        histogram = getattr(result, name)
        centers = histogram.edges[:-1] + 0.125
        np.testing.assert_allclose(centers, table["bin_centre_db"])
        np.testing.assert_allclose(histogram.noise, table[f"log_original_{name}"], atol=0.4)
        assert abs(centers[histogram.noise.argmax()] - 6) < 0.25


def test_tones_and_clicks_each_raise_their_own_tail(model):
    noise = 0.01 * torch.randn(16000, generator=torch.Generator().manual_seed(1))
    tones = prevalence(
        model, noise + sum(tone(f, 2, 8000, ramp=0.2) for f in (300, 900, 2000)) / 20
    )
    clicks = prevalence(model, noise + (torch.arange(16000) % 1000 == 500))
    high = tones.tone.edges[:-1] == 10
    for own, other in [(tones.tone, tones.pulse), (clicks.pulse, clicks.tone)]:
        assert own.log_ratio[high] > 0.8
        assert other.sound[high] < 10**0.8 * other.noise[high]


def test_the_ratio_is_the_logarithm_where_both_have_cells(model):
    for one in prevalence(model, note(0.5, 8000)):
        both = (one.sound > 0) & (one.noise > 0)
        assert np.isnan(one.log_ratio).tolist() == (~both).tolist()
        np.testing.assert_allclose(10 ** one.log_ratio[both] * one.noise[both], one.sound[both])
        assert 99 < one.noise.sum() < 100.001


def test_padding_and_repeats_leave_the_histograms_alone(model):
    sound = note(0.5, 8000)
    padded = F.pad(sound, (0, 3000), value=torch.nan).expand(2, -1)
    pooled = prevalence(model, padded, torch.tensor([4000, 4000]))
    for ours, alone in zip(pooled, prevalence(model, sound), strict=True):
        np.testing.assert_allclose(ours.sound, alone.sound, atol=0.02)


def test_silence_and_other_models_are_refused(model):
    with pytest.raises(ValueError, match="silent"):
        prevalence(model, torch.zeros(800))
    with pytest.raises(TypeError, match="must be a TractFeatures, got CQTSEC"):
        prevalence(tt.CQTSEC(8000), torch.ones(800))
