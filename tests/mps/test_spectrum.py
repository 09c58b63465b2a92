import numpy as np
import pytest
import torch

from tests.helpers import assert_near, note
from tests.mps.sounds import comb, ripple, summit
from tests.reference import mps as plain
from timbre_torch.mps.spectrum import ModulationPowerSpectrum


@pytest.mark.parametrize("duration", [0.01, 1.5, 4.0])
def test_it_is_equation_1(duration):
    model, sound = ModulationPowerSpectrum(44100).double(), note(duration, 44100).double()
    expected = np.abs(plain.equation_1(sound.numpy(), model.scales.numpy(), model.rates.numpy()))
    assert_near(model(sound), expected, 1e-10)
    assert_near(model(sound, power=True), expected**2, 1e-10)


@pytest.mark.parametrize("sample_rate", [8000, 16000, 44100, 48000, 192000])
def test_the_plane_is_the_papers_at_every_rate(sample_rate):
    model = ModulationPowerSpectrum(sample_rate)
    assert model.scales[-1].item() == pytest.approx(23.22, rel=0.02)
    assert model.rates[0].item() == pytest.approx(-43.07, rel=0.002)
    assert model.scales[0] == model.rates[len(model.rates) // 2] == 0


@pytest.mark.parametrize(("scale", "rate"), [(2, 4), (2, -4), (6.3, -17.7), (11, 9), (1.5, 30)])
@pytest.mark.parametrize("duration", [1.0, 11.0])
def test_a_moving_ripple_peaks_at_its_scale_and_signed_rate(scale, rate, duration):
    model = ModulationPowerSpectrum(16000)
    found = summit(model, model(ripple(scale, rate, duration)))
    assert found[0] == pytest.approx(scale, abs=model.scales[1].item())
    assert found[1] == pytest.approx(rate, abs=model.rates.diff()[0].item())


@pytest.mark.parametrize(
    ("spacing", "sweep", "expected"), [(250, 0, (4, 0)), (500, 2000, (2, -4)), (500, -2000, (2, 4))]
)
def test_steady_rising_and_falling_partials(spacing, sweep, expected):
    model = ModulationPowerSpectrum(44100)
    assert summit(model, model(comb(spacing, sweep))) == pytest.approx(expected, abs=0.09)


@pytest.mark.parametrize("frames", [1, 48, 49, 64, 65, 96, 97, 300])
def test_segments_keep_the_spectrograms_energy(frames):
    model, sound = ModulationPowerSpectrum(44100, segment=0.5).double(), torch.randn(512 * frames)
    power = model(sound.double(), power=True)
    cell = model.scales[1] / 1000 * model.rates.diff()[0]
    energy = (np.abs(plain.stft(sound.double().numpy()) / 44100) ** 2).sum() * 512 / 2048
    assert (2 * power.sum() - power[[0, -1]].sum()) * cell == pytest.approx(energy, rel=1e-9)


def test_the_summary_is_the_share_of_energy_that_each_bubble_passes():
    model, sound = ModulationPowerSpectrum(44100).double(), plain.arpeggio()
    power = np.abs(np.fft.fft2(np.abs(plain.stft(sound)), (1152, 512))) ** 2
    scales, rates = np.fft.fftfreq(1152, 44.1 / 2048), np.fft.fftfreq(512, 512 / 44100)
    summary = model.summary(torch.from_numpy(sound))
    for row, column in [(0, 0), (1, 0), (0, 1), (3, 7), (7, 11)]:
        gain = plain.equation_2(scales, rates, 3 * row, 3.75 * column)
        expected = 10 * np.log10((power * gain**2).sum() / power.sum() + 1e-10)
        index = model.summary_names.index(f"scale_{row + 1}_rate_{column + 1}")
        assert summary[index].item() == pytest.approx(expected, abs=1e-6)


def test_the_summary_hardly_depends_on_the_sample_rate_or_on_the_segments():
    def summary(sample_rate, **options):
        sound = comb(120, 30, 3.0, sample_rate) * torch.hann_window(3 * sample_rate)
        return ModulationPowerSpectrum(sample_rate, **options).summary(sound)

    expected = summary(44100)
    strong = expected > -40
    for other in (summary(16000), summary(48000), summary(44100, segment=2)):
        assert (other - expected)[strong].abs().max() < 0.5


def test_silence_reads_zero_and_the_floor():
    model = ModulationPowerSpectrum(8000)
    assert not model(torch.zeros(800)).any()
    assert torch.allclose(model.summary(torch.zeros(800)), torch.tensor(-100.0))


def test_a_bubble_learns_its_way_to_a_ripple():
    model, sound = ModulationPowerSpectrum(8000, segment=1, trainable=True), ripple(8, 17, 1, 8000)
    index = model.summary_names.index("scale_4_rate_5")
    optimiser = torch.optim.Adam([model.bank.shifts.change], lr=0.02)
    for _ in range(60):
        optimiser.zero_grad()
        (-model.summary(sound)[index]).backward()
        optimiser.step()
    assert model.bubbles.scale[index].item() == pytest.approx(8, abs=0.5)
    assert model.bubbles.rate[index].item() == pytest.approx(17, abs=0.5)
