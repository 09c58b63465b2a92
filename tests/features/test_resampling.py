import numpy as np
import pytest
import torch
from scipy.signal import fftconvolve, windows

from timbre_torch.core.analyser import Curves
from timbre_torch.core.frames import FrameGrid
from timbre_torch.dsp.resampling import resample

RATE = 16000


def moved(values, old_rate, new_rate, **options):
    old = FrameGrid.at(RATE, old_rate)
    curves = Curves(["x"], torch.as_tensor(values)[None, None], old, **options)
    length = int((len(values) - 1) * old.hop) + 1
    return resample(curves, FrameGrid.at(RATE, new_rate), length, None)[0, 0].numpy()


@pytest.mark.parametrize(("old", "new"), [(31.25, 100), (40, 441), (100, 100)])
def test_a_slower_curve_is_joined_by_straight_lines(old, new):
    values = np.random.default_rng(0).normal(size=50)
    ours = moved(values, old, new)
    assert ours == pytest.approx(np.interp(np.arange(len(ours)) / new, np.arange(50) / old, values))


def test_a_faster_curve_is_averaged_under_a_hann_window_within_the_sound():
    values, window = np.random.default_rng(0).normal(size=200), windows.hann(21)
    expected = fftconvolve(values, window, "same") / fftconvolve(np.ones(200), window, "same")
    assert moved(values, 500, 100) == pytest.approx(expected[::5])


@pytest.mark.parametrize(("old", "new"), [(441, 100), (172, 100), (441, 10)])
def test_what_the_new_rate_cannot_hold_does_not_fold_back(old, new):
    for frequency in np.linspace(new / 2, old / 2, 25):
        wave = np.cos(2 * np.pi * frequency * np.arange(3 * old) / old)
        assert abs(moved(wave, old, new)[2:-2]).max() < 0.04


def test_frames_do_not_drift_in_an_hour_of_float32():
    zigzag = torch.arange(112_500.0) % 2
    ours = moved(zigzag, 31.25, 100)
    exact = np.interp(np.arange(len(ours)) / 100, np.arange(len(zigzag)) / 31.25, zigzag.numpy())
    assert abs(ours - exact).max() < 1e-6


@pytest.mark.parametrize("new", [7, 30, 100, 441])
def test_a_pitch_is_not_blended_with_silence_or_another_note(new):
    steps = np.repeat([0.0, 220, 330, 0, 660, 0], 23)
    ours = moved(steps, 40, new, is_pitch=True)
    assert ours == pytest.approx(steps[np.floor(np.arange(len(ours)) * 40 / new + 0.5).astype(int)])


@pytest.mark.parametrize("new", [5, 100])
def test_a_vibrato_is_resampled_like_any_curve(new):
    vibrato = 440 * 2 ** (0.7 / 12 * np.sin(2 * np.pi * 6 * np.arange(80) / 40))
    assert moved(vibrato, 40, new, is_pitch=True) == pytest.approx(moved(vibrato, 40, new))
