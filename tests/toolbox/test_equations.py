"""The stages and functions against the plain equations."""

import numpy as np
import pytest
import torch

from tests.helpers import assert_near, note
from tests.reference import toolbox as plain
from tests.toolbox.sounds import RATE, toolbox
from timbre_torch import toolbox as descriptors
from timbre_torch.toolbox.representations.erb import GammatoneSpectrogram

SOUND = note(0.3, RATE).double()
NOISE = np.random.default_rng(0).standard_normal(RATE // 2)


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


def gammatone_bands(power_of, sound=SOUND, rate=RATE):
    """Ours and a plain version's, each (band, frame)."""
    stage = GammatoneSpectrogram(rate).double()
    centers = stage.center_frequencies.tolist()
    plans = plain.gammatone_reading_plan(centers, rate)
    bands = [power_of(sound.numpy(), rate, *band) for band in zip(centers, plans, strict=True)]
    return stage(sound).numpy(), np.stack(bands)


def read_as_planned(sound, rate, center, plan):
    return plain.four_pole_power(sound, rate, center, *plan)


def read_at_every_sample(sound, rate, center, _):
    return plain.four_pole_power(sound, rate, center)


def errors_of_bands(actual, expected):
    """The worst frame's error over its band's peak, and the worst error of a band's energy."""
    frames = abs(actual - expected).max(-1) / expected.max(-1)
    return frames.max(), abs(actual.sum(-1) / expected.sum(-1) - 1).max()


@pytest.mark.parametrize("rate", [8000, RATE, 48000])
def test_the_gammatone_bank_is_four_poles_read_a_few_times_a_hop(rate):
    frames, _ = errors_of_bands(*gammatone_bands(read_as_planned, note(0.2, rate).double(), rate))
    assert frames < 1e-9


@pytest.mark.parametrize(
    ("sound", "of_all_frames", "of_a_frame", "of_a_band"),
    [
        pytest.param(SOUND, 0.009, 0.21, 0.026, id="note"),
        pytest.param(torch.from_numpy(NOISE), 0.015, 0.06, 0.005, id="noise"),
        pytest.param(torch.arange(3000).eq(1000).double(), 0.024, 0.043, 0.042, id="click"),
    ],
)
def test_the_few_readings_cost_what_the_docs_say(sound, of_all_frames, of_a_frame, of_a_band):
    ours, full = gammatone_bands(read_at_every_sample, sound)
    frames, energies = errors_of_bands(ours, full)
    assert np.linalg.norm(ours - full) <= of_all_frames * np.linalg.norm(full)
    assert frames <= of_a_frame
    assert energies <= of_a_band


def test_four_poles_are_the_textbook_gammatone_two_samples_early():
    for center in toolbox().erb_gammatone.center_frequencies.tolist()[::4]:
        poles = plain.four_pole_power(np.pad(NOISE, (2, 0))[:-2], RATE, center)
        textbook = plain.gammatone_power(NOISE, RATE, center)
        assert_near(poles[:-1], textbook[:-1], 0.02, center)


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
