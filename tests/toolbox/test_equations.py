"""The stages and functions against the plain equations."""

import numpy as np
import pytest
import torch

from tests.helpers import assert_near, note
from tests.reference import toolbox as plain
from tests.toolbox.sounds import RATE, toolbox
from timbre_torch import toolbox as descriptors

SOUND = note(0.3, RATE).double()


def test_the_stft_and_its_descriptors():
    out = toolbox()(SOUND, f0=220)
    magnitudes, frequencies = plain.magnitudes(SOUND.numpy(), RATE)
    assert_near(toolbox().stft(SOUND), magnitudes, 1e-6)
    frames = [plain.spectral(frame, frequencies) for frame in magnitudes.T]
    for name in frames[0]:
        assert_near(out[f"stft_magnitude.{name}"], np.array([f[name] for f in frames]), 1e-5, name)
    changes = [*map(plain.variation, magnitudes.T[:-1], magnitudes.T[1:])]
    assert_near(out["stft_magnitude.variation"], np.array(changes[:1] + changes), 1e-5)
    for name in ("energy", "rolloff"):
        assert torch.equal(out[f"stft_power.{name}"], out[f"stft_magnitude.{name}"])


@pytest.mark.parametrize("seed", range(5))
def test_the_functions_on_any_spectrogram(seed):
    random = np.random.default_rng(seed)
    values = random.uniform(0.1, 1, (2, 3, random.integers(3, 60), 4)) ** 4
    axis = np.cumsum(
        random.uniform(50, 200, values.shape if seed % 2 else values.shape[-2]),
        -2 if seed % 2 else 0,
    )
    expected = plain.spectral(values[1, 2, :, 3], axis[1, 2, :, 3] if seed % 2 else axis)
    for name, value in expected.items():
        needs_axis = name not in ("decrease", "energy", "flatness", "crest")
        arguments = [torch.from_numpy(x) for x in ([values, axis] if needs_axis else [values])]
        options = {"square": True} if name in ("energy", "rolloff") else {}
        result = getattr(descriptors, name)(*arguments, **options)
        assert result.shape == (2, 3, 4)
        assert result[1, 2, 3].item() == pytest.approx(value, rel=1e-6), name


def test_the_signal_descriptors():
    frames, expected = toolbox().signal(SOUND), plain.frames(SOUND.numpy(), RATE, 0.0029)
    assert_near(frames, expected, 0)
    correlations = np.stack([plain.autocorrelation(frame) for frame in expected.T], -1)
    assert_near(descriptors.autocorrelation(frames), correlations, 1e-12)
    rates = np.array([plain.zero_crossing_rate(frame, RATE) for frame in expected.T])
    assert_near(descriptors.zero_crossing_rate(frames, RATE), rates, 1e-12)
    assert_near(descriptors.rms(frames), np.sqrt((expected**2).mean(0)), 1e-12)


@pytest.mark.parametrize(("stage", "cutoff"), [("envelope", 5), ("fast_envelope", 50)])
def test_the_envelopes(stage, cutoff):
    stage = toolbox().get_submodule(stage)
    expected = plain.envelope(SOUND.numpy(), RATE, cutoff)[:: stage.grid.hop.numerator]
    assert_near(stage(SOUND), expected, 1e-2)


def test_the_gammatone_bank_follows_full_rate_filters():
    stage = toolbox().erb_gammatone
    centers = stage.center_frequencies.tolist()
    for center, band in zip(centers, stage(SOUND), strict=True):
        expected = plain.gammatone_power(SOUND.numpy(), RATE, center)
        assert band.sum().item() == pytest.approx(expected.sum(), rel=0.06), center
        assert np.corrcoef(band, expected)[0, 1] > 0.9, center


@pytest.mark.parametrize("length", [1, 2, 3, 4, 7, 20])
def test_the_statistics_cover_valid_frames_only(length):
    values = torch.randn(20, dtype=torch.float64)
    low, middle, high = np.percentile(values[:length], [25, 50, 75])
    values[length:] = torch.nan
    assert descriptors.median(values, length).item() == pytest.approx(middle)
    assert descriptors.iqr(values, length).item() == pytest.approx(high - low)


def test_the_envelope_functions_on_straight_lines():
    # Up in 0.2 s, level for 0.3 s, and down in 0.5 s.
    envelope = torch.from_numpy(np.interp(np.arange(1001), [0, 200, 500, 1000], [0, 2, 2, 0]))
    expected = {
        "attack": 0.18,
        "log_attack_time": np.log10(0.18),
        "attack_slope": 10,
        "decay": 0.6,
        "release": 0.15,
        "effective_duration": 0.72,
        "temporal_centroid": np.average(np.arange(30, 926), weights=envelope[30:926]) / 1000,
    }
    for name, value in expected.items():
        assert getattr(descriptors, name)(envelope, 1000).item() == pytest.approx(value, rel=2e-3)


def test_the_attack_leaves_out_strong_efforts_and_starts_in_a_dip():
    def attack(times, levels):
        return descriptors.attack(torch.from_numpy(np.interp(np.arange(2000), times, levels)), 1000)

    assert attack([0, 10, 700, 760, 1999], [0, 0.1, 0.2, 0.9, 1]) == pytest.approx(0.06, abs=1e-3)
    assert attack([0, 10, 20, 30, 210], [0, 0.15, 0.05, 0.15, 1]) == pytest.approx(0.19, abs=1e-3)


def test_the_effective_duration_leaves_out_dips():
    envelope = torch.tensor([1.0, 0.0, 1.0]).repeat_interleave(300)
    assert descriptors.effective_duration(envelope, 1000).item() == pytest.approx(0.6, abs=1e-3)


def test_bad_arguments_are_named():
    values = torch.ones(5, 3)
    with pytest.raises(ValueError, match=r"frequencies must have shape \(5,\)"):
        descriptors.centroid(values, torch.ones(3))
    with pytest.raises(TypeError, match="expected a real signal"):
        descriptors.flatness(values.cfloat())
    with pytest.raises(ValueError, match=r"total_energy must be a tensor of shape \(3,\)"):
        descriptors.noisiness(values, torch.ones(5))
    with pytest.raises(ValueError, match="frame_rate must be a number of at least 20"):
        descriptors.attack(values, 0)
