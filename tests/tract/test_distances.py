import numpy as np
import pytest
import torch
from scipy.special import spence

import timbre_torch as tt
from scripts.tract_figures import RATE, crossing_errors, distance_table
from timbre_torch.tract.distances import level_correlation


def measured(bank, **options):
    def decibels(waveform):
        return 10 * bank(waveform, power=True).log10()

    return tt.CorrelationDistances.from_noise(decibels, bank.sample_rate, **options)


def assert_agree(ours, theirs, tolerance):
    """The crossings, in the median over the channels."""
    for one, other in zip(ours, theirs, strict=True):
        assert ((one - 1) / (other - 1) - 1).abs().median() < tolerance


@pytest.mark.parametrize("spacing", ["log", "erb"])
def test_the_closed_form_is_within_2_percent_of_the_programs_crossings(shared, spacing):
    assert max(crossing_errors(shared, spacing)) < 0.02


@pytest.mark.parametrize("spacing", ["log", "erb"])
def test_the_closed_form_equals_the_reference_theory(shared, spacing):
    table = distance_table(shared, spacing)
    valid = table["valid"] == 1
    ours = tt.GammachirpFilterbank(RATE, spacing=spacing).correlation_distances()
    for name, distance in ours._asdict().items():
        np.testing.assert_allclose(distance[valid] - 1, table[f"theory_{name}"][valid], rtol=2e-3)


def test_levels_correlate_as_the_dilogarithm_of_the_coherence():
    coherence = torch.linspace(0, 0.85, 50, dtype=torch.float64)
    expected = 6 / np.pi**2 * spence(1 - coherence.numpy())
    np.testing.assert_allclose(level_correlation(coherence), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "threshold"),
    [
        ({}, 0.2),
        ({"filter_scale": 2, "frame_rate": 200}, 0.2),
        ({"spacing": "erb", "filter_scale": 0.7}, 0.4),
    ],
)
def test_noise_and_the_closed_form_agree_whatever_the_options(options, threshold):
    bank = tt.GammachirpFilterbank(8000, channels=60, max_frequency=1500, **options)
    assert_agree(measured(bank, threshold=threshold), bank.correlation_distances(threshold), 0.02)


def test_the_distances_follow_filters_that_have_trained():
    bank = tt.GammachirpFilterbank(8000, channels=60, max_frequency=1500, trainable=True)
    before = bank.correlation_distances()
    optimiser = torch.optim.Adam(bank.parameters(), lr=0.1)
    for _ in range(5):
        optimiser.zero_grad()
        bank.correlation_distances().time.sum().backward()
        optimiser.step()
    after = bank.correlation_distances()
    assert (after.time < 0.95 * before.time).all()
    assert after.up.median() > 1.1 * before.up.median()
    assert_agree(measured(bank), after, 0.02)


def test_a_moving_sum_has_the_distances_of_its_triangle():
    def front_end(waveform):
        """Ten frames of three neighbouring rows: correlations fall by 1/10 and 1/3 a step."""
        return waveform.view(20, -1).unfold(0, 3, 1).unfold(1, 10, 1).sum((2, 3))

    time, down, up = tt.CorrelationDistances.from_noise(front_end, 16000)
    np.testing.assert_allclose(time, 8 + 1, atol=0.3)
    np.testing.assert_allclose(torch.cat([down[3:], up[:-3]]), 2.4 + 1, atol=0.12)


def test_the_noise_follows_its_seed_and_leaves_the_global_generator_alone():
    bank, state = tt.GammachirpFilterbank(8000, channels=10), torch.get_rng_state()
    first, again, other = (measured(bank, duration=5, seed=seed).time for seed in (1, 1, 2))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize(
    ("front_end", "message"),
    [
        (lambda x: x, r"real levels \(channel, frame\)"),
        (lambda x: x.view(4, -1) + 0j, "complex64"),
        (lambda x: x.view(-1, 4), "put time last"),
        (lambda x: torch.stack([x, 0 * x, x.log()]), r"channels \[1, 2\]"),
        (lambda x: (x + 1).cumsum(0)[None], "still correlated"),
    ],
)
def test_an_unusable_front_end_is_named(front_end, message):
    with pytest.raises(ValueError, match=message):
        tt.CorrelationDistances.from_noise(front_end, 8000, duration=1)
