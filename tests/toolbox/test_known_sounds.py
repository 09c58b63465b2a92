import math

import pytest
import torch

from tests.helpers import times, tone
from tests.toolbox.sounds import RATE, harmonics, measure, toolbox
from timbre_torch.dsp.scales import hz_to_erb
from timbre_torch.toolbox.model import TimbreToolbox


@pytest.mark.parametrize(("frequency", "rate"), [(110, 8000), (440, 44100), (3000, 48000)])
def test_a_sine(frequency, rate):
    model = toolbox(rate)
    values = model.summary(0.5 * tone(frequency, 0.6, rate)).tolist()
    found = {n.removesuffix(".median"): v for n, v in zip(model.summary_names, values, strict=True)}
    assert found["stft_power.centroid"] == pytest.approx(frequency, rel=0.01)
    assert found["harmonic.noisiness"] < 0.01
    assert found["harmonic.f0"] == pytest.approx(frequency, rel=1e-3)
    assert found["envelope.rms"] == pytest.approx(0.5 / math.sqrt(2), rel=0.01)
    assert found["signal.zero_crossing_rate"] == pytest.approx(2 * frequency, abs=44)
    for name in ("stft_power.energy", "harmonic.energy", "harmonic.harmonic_energy"):
        assert found[name] == pytest.approx(0.25, rel=0.01), name
    for name in ("erb_fft.centroid", "erb_gammatone.centroid"):
        assert found[name] == pytest.approx(hz_to_erb(float(frequency)), abs=0.1), name


@pytest.mark.parametrize("stage", ["erb_fft", "erb_gammatone"])
def test_white_noise_fills_each_band_by_its_erb(stage):
    stage = toolbox().get_submodule(stage)
    ratios = stage(torch.randn(8 * RATE)).mean(-1) / (4 * stage.bandwidths / RATE)
    assert (ratios[2:] - 1).abs().max() < 0.2
    assert ratios.mean().item() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("stage", "band"),
    [("erb_fft", 35), ("erb_fft", 60), ("erb_gammatone", 10), ("erb_gammatone", 60)],
)
def test_a_sine_at_a_band_s_centre_reads_its_squared_amplitude(stage, band):
    stage = toolbox().get_submodule(stage)
    powers = stage(0.5 * tone(stage.center_frequencies[band].item(), 0.4, RATE))[:, 40]
    assert powers.argmax() == band
    assert powers[band].item() == pytest.approx(0.25, rel=0.1)


@pytest.mark.parametrize(("rate", "depth"), [(2, 0.5), (4.3, 0.3), (6.5, 0.05), (9.5, 0.8)])
def test_a_tremolo(rate, depth):
    sound = 0.4 * tone(440, 2, RATE, rate=rate, depth=depth, ramp=0.05)
    assert measure(sound, "envelope.modulation_frequency") == pytest.approx(rate, abs=0.2)
    assert measure(sound, "envelope.modulation_amplitude") == pytest.approx(0.4 * depth, rel=0.1)


def test_a_fade_is_no_tremolo():
    assert measure(tone(440, 1, RATE, ramp=0.05), "envelope.modulation_amplitude") < 0.01


@pytest.mark.parametrize("decay", [1, 4, 20])
def test_an_exponential(decay):
    sound = tone(440, 1.5, RATE) * torch.exp(-decay * times(1.5, RATE))
    assert measure(sound, "envelope.decrease_slope") == pytest.approx(-decay, rel=0.02)
    assert measure(sound, "envelope.modulation_amplitude") < 0.01


@pytest.mark.parametrize("rise", [0.03, 0.3])
def test_a_linear_rise(rise):
    sound = tone(1000, 1, RATE) * ((times(1, RATE) - 0.05) / rise).clamp(0, 1)
    assert measure(sound, "envelope.attack") == pytest.approx(0.9 * rise, abs=0.005)


@pytest.mark.parametrize(("cutoff", "longest"), [(None, 0.014), (150, 0.007)])
def test_the_fast_cutoff_sets_the_shortest_attack(cutoff, longest):
    sound = tone(1000, 1, RATE) * ((times(1, RATE) - 0.05) / 0.005).clamp(0, 1)
    model = TimbreToolbox(RATE, fast_cutoff=cutoff)
    assert 0.0045 < model.summary(sound, names=["envelope.attack"]) < longest


@pytest.mark.parametrize(("f0", "stiffness"), [(150, 0), (150, 3e-4), (65, 1.3e-4), (330, 8e-4)])
def test_a_stiff_string(f0, stiffness):
    h = torch.arange(1, 21.0)
    sound = harmonics(f0, 1 / h, stiffness=stiffness)
    expected = 2 * ((h * (1 + stiffness * h**2).sqrt() - h) / h**2).sum() / (h**-2).sum()
    found = measure(sound, "harmonic.inharmonicity.median")
    assert found == pytest.approx(expected.item(), rel=0.02, abs=1e-4)
    assert toolbox().harmonic(sound).stiffness.item() == pytest.approx(stiffness, abs=5e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_built_spectrum(seed):
    a = 0.2 + torch.rand(20, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)
    a = a / torch.arange(1, 21) ** 0.5
    expected = {
        "tristimulus_1": a[0] / a.sum(),
        "tristimulus_2": a[1:4].sum() / a.sum(),
        "tristimulus_3": a[4:].sum() / a.sum(),
        "odd_even_ratio": a[::2].square().sum() / a[1::2].square().sum(),
        "deviation": (a[1:-1] - (a[:-2] + a[1:-1] + a[2:]) / 3).abs().sum() / 20,
        "centroid": (196 * torch.arange(1, 21) * a).sum() / a.sum(),
    }
    names = [f"harmonic.{name}.median" for name in expected]
    found = toolbox().summary(harmonics(196, a), names=names)
    torch.testing.assert_close(found, torch.stack(list(expected.values())), rtol=5e-3, atol=0)


@pytest.mark.parametrize("share", [0.02, 0.1, 0.3, 0.6])
def test_noisiness_follows_the_share_of_noise(share):
    clean = harmonics(220, [1 / h for h in range(1, 21)], 1)
    sound = clean / clean.std() * math.sqrt(1 - share) + torch.randn(len(clean)) * math.sqrt(share)
    assert measure(sound, "harmonic.noisiness.median") == pytest.approx(share, rel=0.1)


def test_noise_has_a_weak_pitch_and_finite_harmonic_descriptors():
    out = toolbox()(torch.randn(RATE))
    assert out["harmonic.pitch_strength"].max() < 0.3
    assert out["harmonic.noisiness"].median() > 0.75
    assert all(values.isfinite().all() for values in out.values())


def test_silence_reads_zero():
    out = toolbox()(torch.zeros(3000))
    assert out.pop("envelope.log_attack_time").item() == pytest.approx(-3, abs=0.01)
    assert [name for name, values in out.items() if values.any()] == []
