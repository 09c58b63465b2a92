"""`CenterSurround` and `TractAverage`, on given cochleagrams."""

import numpy as np
import pytest
import torch

import timbre_torch as tt
from scripts.tract_figures import RATE, distance_table, excerpt_errors
from tests.helpers import assert_near
from tests.reference import tract as plain

ONES = tt.CorrelationDistances(*torch.ones(3, 4))


def test_ratios_and_tracts_are_the_programs_within_a_thousandth_of_a_db(shared):
    errors = excerpt_errors(shared)
    assert len(errors) == 4
    assert max(errors.values()) < 1e-3


@pytest.mark.parametrize("spacing", ["log", "erb"])
def test_the_valid_channels_are_the_programs(shared, spacing):
    valid = tt.TractFeatures(RATE, spacing=spacing).valid_channels
    assert valid.tolist() == (distance_table(shared, spacing)["valid"] == 1).tolist()


@pytest.mark.parametrize("seed", range(12))
def test_any_map_follows_the_plain_equations(seed):
    draw = np.random.default_rng(seed)
    channels, frames = draw.integers(1, 20), draw.choice([1, 3, 17, 60])
    distances = draw.uniform(0.5, 6, (3, channels)).astype(np.float32).astype(float)
    across, along = draw.choice([0.3, 0.7, 1.5]), draw.choice([1.0, 2.0, 3.3])
    levels = draw.normal(-40, 10, (channels, frames))
    given, trainable = tt.CorrelationDistances(*distances), bool(seed % 2)

    ratios = tt.CenterSurround(given, trainable=trainable)(torch.from_numpy(levels))
    average = tt.TractAverage(given, pattern_reach=across, tract_reach=along, trainable=trainable)

    time, frequency = plain.ratios(levels, *distances)
    pulse = plain.tract(time, distances, across, along)
    tone = plain.tract(frequency, distances, along, across)
    for ours, theirs in zip(
        (*ratios, *average(ratios)), (time, frequency, pulse, tone), strict=True
    ):
        np.testing.assert_allclose(ours.detach(), theirs, atol=1e-5)


def test_valid_channels_do_not_see_the_ends_of_the_map():
    bank = tt.GammachirpFilterbank(RATE)
    whole, inner = bank.correlation_distances(), slice(30, 100)
    part = tt.CorrelationDistances(*(distance[inner] for distance in whole))
    levels = 10 * torch.randn(133, 50)
    expected = tt.TractAverage(whole)(tt.CenterSurround(whole)(levels))
    average = tt.TractAverage(part)
    valid = average.valid_channels
    assert 40 < valid.sum() < 70
    for ours, theirs in zip(average(tt.CenterSurround(part)(levels[inner])), expected, strict=True):
        assert_near(ours[valid], theirs[inner][valid], 1e-5)


def test_on_a_plain_spectrogram_a_click_is_a_pulse_and_a_sine_a_tone():
    def decibels(waveform):
        window = torch.hann_window(256)
        return 20 * waveform.stft(256, 64, window=window, return_complex=True).abs().log10()

    distances = tt.CorrelationDistances.from_noise(decibels, 8000, duration=20)
    tracts = torch.nn.Sequential(tt.CenterSurround(distances), tt.TractAverage(distances))
    noise = 1e-3 * torch.randn(8000, generator=torch.Generator().manual_seed(0))
    sine = 0.1 * torch.sin(torch.arange(8000) * 2 * torch.pi * 30 / 256)
    pulse, tone = tracts(decibels((noise + sine).index_fill(0, torch.tensor(64 * 40), 1)))
    assert pulse[90, 40] > 15 > 10 > tone[90, 40]
    assert tone[30, 90] > 15 > 10 > pulse[30, 90]


def test_the_logarithm_of_digital_silence_spreads_no_nan():
    levels = torch.randn(4, 30).index_fill(1, torch.arange(10, 20), -torch.inf)
    assert all(
        tract.isfinite().all() for tract in tt.TractAverage(ONES)(tt.CenterSurround(ONES)(levels))
    )


def test_a_growing_reach_widens_the_box_smoothly():
    average = tt.TractAverage(ONES, trainable=True)
    spike = torch.zeros(4, 41).index_fill(1, torch.tensor(20), 1)
    optimiser, widths = torch.optim.Adam(average.parameters(), lr=0.05), []
    for _ in range(12):
        tone = average((spike, spike)).tone[1]
        widths.append(int((tone > 1e-3).sum()))
        optimiser.zero_grad()
        tone[20].backward()  # a wider box dilutes the spike
        optimiser.step()
    assert widths == sorted(widths)
    assert widths[0] == 9 < widths[-1]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: tt.CenterSurround(ONES)(torch.ones(5, 9)), ValueError, "4 channels but .* 5"),
        (lambda: tt.TractAverage(ONES)(torch.ones(4, 9)), TypeError, "pair of ratios"),
        (
            lambda: tt.TractAverage(ONES)([torch.ones(4, n) for n in (8, 9)]),
            ValueError,
            "one shape",
        ),
        (lambda: tt.CenterSurround(([1], [1], [1, 2])), ValueError, "one value a channel"),
        (lambda: tt.CenterSurround(([1], [np.nan], [1])), ValueError, "no NaN"),
    ],
)
def test_a_mismatch_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
