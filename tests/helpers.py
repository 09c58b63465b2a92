"""Sounds and comparisons that many tests use."""

import math

import torch

from tests.feature_scales import feature_scales


def times(duration, sample_rate):
    return torch.arange(round(duration * sample_rate), dtype=torch.float64) / sample_rate


def tone(frequency, duration=1.0, sample_rate=44100, *, rate=0.0, depth=1.0, ramp=0.0):
    """A sine in float32, amplitude-modulated if it has a rate."""
    t = times(duration, sample_rate)
    wave = (1 + depth * torch.sin(2 * math.pi * rate * t)) * torch.sin(2 * math.pi * frequency * t)
    if ramp:
        wave = (
            wave * torch.sin(math.pi / 2 * (torch.minimum(t, duration - t) / ramp).clamp(0, 1)) ** 2
        )
    return wave.float()


def note(duration, sample_rate, pitch=220.0, seed=0):
    """A decaying harmonic tone with tremolo and a little noise."""
    t = times(duration, sample_rate)
    partials = [h for h in range(1, 13) if h * pitch < 0.45 * sample_rate]
    wave = sum(torch.sin(2 * math.pi * h * pitch * t + h * h) / h for h in partials)
    shape = (1 - torch.exp(-(t + 1e-3) / 0.02)) * torch.exp(-2 * t) * (1 + 0.4 * torch.sin(300 * t))
    noise = torch.randn(len(t), generator=torch.Generator().manual_seed(seed))
    return (0.2 * shape * wave + 0.003 * noise).float()


def assert_near(actual, expected, tolerance, label=""):
    """The same shape, and the same values within `tolerance` of the expected peak."""
    actual, expected = torch.as_tensor(actual).detach(), torch.as_tensor(expected).detach()
    assert actual.shape == expected.shape, label
    error, peak = (actual - expected).abs().max(), expected.abs().max()
    assert error <= tolerance * peak, f"{label} is off by {error:.2e} with a peak of {peak:.2e}"


def assert_same_features(actual, expected, tolerance, names):
    """Each feature of (..., feature) within `tolerance` of its own scale; see `feature_scales`."""
    actual, expected = torch.as_tensor(actual).detach(), torch.as_tensor(expected).detach()
    assert actual.shape == expected.shape
    assert len(names) == expected.shape[-1]
    errors = (actual - expected).abs().double() / feature_scales(expected, names)
    error, column = errors.reshape(-1, len(names)).amax(0).max(0)
    assert error <= tolerance, f"{names[column]} is off by {error:.2e}"
