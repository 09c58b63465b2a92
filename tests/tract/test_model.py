import numpy as np
import pytest
import torch
import torch.nn.functional as F

import timbre_torch as tt
from scripts import tract_figures as figures
from scripts.tract_figures import RATE
from tests.helpers import assert_near, note, times, tone
from tests.reference import tract as plain
from tests.tiers import quick_for


@pytest.fixture(scope="module")
def model():
    return tt.TractFeatures(RATE)


def noise(duration, sample_rate=RATE):
    return torch.randn(round(duration * sample_rate), generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("spacing", quick_for(["log"], ["log", "erb"]))
@pytest.mark.parametrize("name", figures.SOUNDS)
def test_the_energy_shares_are_the_programs(shared, name, spacing):
    assert np.abs(figures.share_errors(shared, name, spacing, "energy")).max() < 0.02


@pytest.mark.parametrize("name", figures.RECORDINGS)
def test_without_the_floor_the_maps_are_the_programs(shared, name):
    model = tt.TractFeatures(RATE, floor_db=140)
    ours = figures.program_frames(model, figures.reference_sound(shared, name))
    theirs = np.load(shared / "reference" / "tract" / f"{name}.npz")
    for cells, key in zip(ours, ["cochleagram_db", "tract_pulse_db", "tract_tone_db"], strict=True):
        errors = np.abs(cells - theirs[key])[16:127, figures.BORDER : -figures.BORDER]
        assert np.median(errors) < 0.1, key


def test_the_shares_are_the_gated_means_of_the_maps():
    model = tt.TractFeatures(16000, gate_db=7, gate_slope=1, floor_db=140)
    sound = F.pad(note(0.6, 16000), (0, 8000))  # with room for the ringing
    out = model(sound)
    levels, pulse, tone = (cells[model.valid_channels].double().numpy() for cells in out[:3])
    expected = plain.shares(pulse, tone, 10 ** (levels / 10), midpoint=7, slope=1)
    np.testing.assert_allclose(torch.stack(out[3:]).exp(), expected, atol=1e-5)
    assert_near(model.summary(sound)[:3], torch.stack(out[3:]), 1e-6)


def test_the_area_shares_are_the_programs_on_a_sound_that_fills_the_plane(shared, model):
    """Ours include the two ends, which are a tenth of this recording."""
    ours = model.summary(figures.reference_sound(shared, "rain"))[3:].exp()
    np.testing.assert_allclose(
        ours, figures.program_shares(shared, "rain", "log", "area"), atol=0.02
    )


def test_silence_counts_towards_no_share():
    for sound in (noise(1), note(1, RATE), tone(700)):
        assert figures.silence_effect(sound) < 0.02


def test_silence_reads_the_least_share(model):
    out = model(torch.zeros(1000))
    np.testing.assert_allclose(model.summary(torch.zeros(1000)).exp(), 1e-6, rtol=1e-4)
    assert out.pulse.abs().max() < 1e-3


@pytest.mark.parametrize("sample_rate", [8000, 44100, 48000])
def test_clips_of_100_ms_are_told_apart(sample_rate):
    click = torch.zeros(sample_rate // 10).index_fill(0, torch.tensor(100), 1)
    sounds = [click, tone(1000, 0.1, sample_rate, ramp=0.02), noise(0.1, sample_rate)]
    shares = tt.TractFeatures(sample_rate).summary(torch.stack(sounds))[:, :3].exp()
    assert (shares.diagonal() > 0.7).all()


def test_one_sound_has_the_same_shares_at_any_rate_that_holds_the_bank():
    def sound(rate):
        t = times(0.5, rate)
        ticks = torch.exp(-(((t % 0.1 - 0.05) / 2e-4) ** 2))
        return (tone(800, 0.5, rate, ramp=0.05) / 20 + ticks).float()

    first, *others = (
        tt.TractFeatures(rate).summary(sound(rate)).exp() for rate in (32000, 44100, 96000)
    )
    assert first[:2].min() > 0.1
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-3)


@pytest.mark.slow
def test_classes_of_everyday_sounds_sort_as_expected(shared):
    medians = figures.class_medians(shared)
    pulses, tones, noises = (sorted(medians, key=lambda name: -medians[name][k]) for k in range(3))
    assert "clock_tick" in pulses[:2]
    assert set(tones[:2]) == {"baby_cry", "rooster"}
    assert {"rain", "sea_waves"} <= set(noises[:3])


@pytest.mark.slow
def test_the_five_free_parameters_and_the_filters_learn():
    model, sound = tt.TractFeatures(8000, trainable=True), note(0.4, 8000)
    optimiser, before = torch.optim.Adam(model.parameters(), lr=1e-2), model(sound).noisiness
    for _ in range(5):
        optimiser.zero_grad()
        model(sound).noisiness.backward()
        optimiser.step()
    assert model(sound).noisiness < before - 0.05
    assert {
        name.split(".")[-2] for name, p in model.named_parameters() if p.abs().max() > 1e-3
    } == {
        *("threshold", "pattern_reach", "tract_reach", "gate_db", "gate_slope"),
        *("centers", "widths"),
    }


def test_following_the_gradient_makes_noise_tonal():
    model, sound = tt.TractFeatures(8000), noise(0.5, 8000).requires_grad_()
    optimiser = torch.optim.Adam([sound], lr=0.1)
    assert model(sound).tonality.exp() < 0.1
    for _ in range(20):
        optimiser.zero_grad()
        (-model(sound).tonality).backward()
        optimiser.step()
    assert model(sound).tonality.exp() > 0.3


def test_a_bank_too_small_for_the_boxes_is_refused():
    with pytest.raises(ValueError, match="boxes fit none of the 5 channels"):
        tt.TractFeatures(RATE, channels=5)
