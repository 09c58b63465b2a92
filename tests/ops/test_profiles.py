import numpy as np
import pytest
import torch
from scipy import stats

from tests.helpers import assert_near
from timbre_torch.dsp.interpolation import LAGRANGE, cubic_taps, first_crossings, interpolate_cubic
from timbre_torch.ops import flatness, hann_average, moments
from timbre_torch.ops.envelopes.decimation import spline_average, spline_gain


def test_moments_are_those_of_the_distribution():
    positions = torch.linspace(0, 80, 8001, dtype=torch.float64)
    profile = 3 * torch.from_numpy(stats.gamma(4).pdf(positions.numpy()))
    expected = [4, 2, 1, 3 + 6 / 4]
    assert torch.stack(moments(profile, positions, 1e-6)).tolist() == pytest.approx(expected, 1e-6)


def test_moments_of_nothing_and_of_one_point():
    profiles = torch.tensor([[0.0, 0, 0], [0, 5, 0]])
    shape = torch.stack(moments(profiles, torch.tensor([1.0, 2, 3]), 1e-3), dim=-1)
    assert shape.tolist() == [[0, 0, 0, 0], [2, 0, 0, 0]]


def test_flatness_is_the_ratio_of_means():
    profile = torch.rand(50, dtype=torch.float64)
    assert flatness(profile, 1e-12) == pytest.approx(stats.gmean(profile.numpy()) / profile.mean())


@pytest.mark.parametrize("center", [40.0, 40.3, 40.5])
def test_crossings_of_a_gaussian_fall_between_samples(center):
    profile = 7 * torch.exp(-0.5 * ((torch.arange(90.0) - center) / 8) ** 2)
    shares = 0.1, 0.5, 0.9999
    expected = [center - 8 * np.sqrt(-2 * np.log(share)) for share in shares]
    assert torch.stack(first_crossings(profile, *shares)).tolist() == pytest.approx(
        expected, abs=0.05
    )


def test_the_first_of_two_crossings_counts():
    assert first_crossings(torch.tensor([0, 0.2, 0.4, 0.6, 0.8, 0, 1, 1, 1]), 0.5)[
        0
    ] == pytest.approx(2.5)


def test_cubic_interpolation_is_exact_for_a_parabola_and_stops_at_the_end():
    profile = torch.cat([torch.arange(8.0) ** 2, torch.full((3,), torch.nan)])[None]
    positions = torch.tensor([[1.25, 3.5, 5.9, 7.0]])
    assert_near(interpolate_cubic(profile, positions, torch.tensor([[7]])), positions**2, 1e-6)


def test_lagrange_s_taps_are_exact_for_a_cubic():
    positions = 10 * torch.rand(20, dtype=torch.float64)
    indices, weights = cubic_taps(positions, LAGRANGE)
    assert_near(
        (weights * (indices**3 - 4 * indices**2)).sum(0), positions**3 - 4 * positions**2, 1e-12
    )


@pytest.mark.parametrize("length", [1, 7, 8, 100])
def test_hann_average_is_a_centred_convolution(length):
    signal = torch.rand(1, 1, length, dtype=torch.float64)
    expected = np.convolve(signal[0, 0].numpy(), np.hanning(15) / 7)[7 : 7 + length : 7]
    assert_near(hann_average(signal, 7)[0, 0], expected, 1e-12)


@pytest.mark.parametrize(("length", "hop"), [(1, 10), (95, 10), (100, 10), (50, 7)])
def test_spline_average_is_six_moving_averages(length, hop):
    signal, window = torch.randn(1, 1, length).double(), np.ones(1)
    for _ in range(6):
        window = np.convolve(window, np.ones(hop) / hop)
    means = spline_average(signal, hop)[0, 0]
    expected = np.convolve(np.pad(signal[0, 0], (0, hop)), window)[hop - 3 :: hop]
    assert_near(means, expected[: len(means)], 1e-12)
    assert not expected[len(means) :].any()
    gains = spline_gain(torch.arange(51).double(), hop, 100)
    assert_near(gains, np.abs(np.fft.rfft(window, 100)), 1e-12)
