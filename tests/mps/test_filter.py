import numpy as np
import pytest
import torch
from torch.autograd import gradcheck

from tests.helpers import assert_near, note
from tests.mps.sounds import ripple, summit
from tests.reference import mps as plain
from timbre_torch.mps.bubble import Bubble
from timbre_torch.mps.filter import ModulationFilter
from timbre_torch.mps.spectrum import ModulationPowerSpectrum
from timbre_torch.ops.spectra.griffin_lim import random_phasors


@pytest.mark.parametrize("length", [1, 5000, 400_000])
def test_an_all_pass_mask_returns_the_spectrogram(length):
    keep, sound = ModulationFilter(44100), torch.randn(length, dtype=torch.float64)
    expected = np.abs(plain.stft(sound.numpy()))
    for mask in (torch.ones(len(keep.scales), len(keep.rates)), torch.tensor(1.0)):
        assert_near(keep.spectrogram(sound, mask=mask), expected, 1e-12)


@pytest.mark.parametrize(("scale", "rate"), [(0, 0), (6, 3.75), (21, 41.25)])
def test_a_bubble_multiplies_the_padded_transform(scale, rate):
    keep, sound = ModulationFilter(44100, bubble=Bubble(scale, rate)).double(), plain.arpeggio()
    expected = plain.filtered(sound, scale, rate, (1152, 512))
    assert_near(keep.spectrogram(torch.from_numpy(sound)), expected, 1e-6)
    mask = torch.from_numpy(plain.equation_2(keep.scales.numpy(), keep.rates.numpy(), scale, rate))
    assert_near(keep.spectrogram(torch.from_numpy(sound), mask=mask), expected, 1e-10)


def test_a_long_sound_is_filtered_alike_wherever_it_lies():
    keep = ModulationFilter(8000, bubble=Bubble(4, 3), segment=0.5)
    sound, frames = torch.nn.functional.pad(note(1, 8000), (4650, 4650)), 1500
    alone = keep.spectrogram(sound)
    for delay in (0, 333, 850, 1300):
        placed = torch.nn.functional.pad(sound, (93 * delay, 93 * (frames - delay)))
        assert_near(keep.spectrogram(placed)[:, delay:][:, : alone.shape[-1]], alone, 1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_one_sided_mask_keeps_one_direction_of_sweep(sign):
    keep, model = ModulationFilter(16000), ModulationPowerSpectrum(16000)
    sound = ripple(3, 8) + ripple(3, -8)
    spectrum = model(keep(sound, mask=sign * keep.rates > -1))
    scale, rate = summit(model, spectrum)
    assert (scale, rate) == pytest.approx((3, 8 * sign), abs=0.2)
    row = (model.scales - scale).abs().argmin()
    kept, removed = (spectrum[row, (model.rates - r).abs().argmin()] for r in (rate, -rate))
    assert removed < 0.3 * kept


def test_without_momentum_it_is_griffin_and_lims_algorithm_on_the_rectified_spectrogram():
    keep = ModulationFilter(44100, bubble=Bubble(6, 15), momentum=0, iterations=5, seed=3)
    out = keep.resynthesize(note(0.3, 44100).double())
    assert (out.spectrogram < 0).double().mean() > 0.4
    target = out.spectrogram.abs()
    start = random_phasors(target.T, 3).T.numpy()
    assert_near(out.waveform, plain.griffin_lim(target.numpy(), start, 13230, 5), 1e-5)

    achieved, target = np.abs(plain.stft(out.waveform.numpy())), target.numpy()
    convergence = np.linalg.norm(achieved - target) / np.linalg.norm(target)
    assert out.spectral_convergence.item() == pytest.approx(convergence)
    assert out.log_error.item() == pytest.approx(plain.equation_3(target, achieved))


@pytest.mark.slow
def test_it_converges_at_least_as_well_as_the_reference(shared):
    table = np.genfromtxt(shared / "reference/mps/bubble_errors.csv", delimiter=",", names=True)
    keep = ModulationFilter(44100, bubble=Bubble(table["scale_cyc_per_khz"], table["rate_hz"]))
    out = keep.resynthesize(torch.from_numpy(plain.arpeggio()).float())
    assert out.spectral_convergence.mean() <= table["abs_spectral_convergence"].mean()
    negative = (out.spectrogram < 0).double().mean((1, 2))
    assert negative[1:].mean().item() == pytest.approx(table["negative_share"][1:].mean(), abs=0.02)


def test_bubbles_and_sounds_broadcast_and_each_pair_gets_what_it_gets_alone():
    keep, lengths = ModulationFilter(8000), torch.tensor([[2400], [1001]])
    sounds = torch.stack([note(0.3, 8000), 1e-3 * note(0.3, 8000, 330)]).double()
    centers = [(0.0, 0.0), (6.0, 10.0), (15.0, 30.0)]
    together = keep.resynthesize(sounds[:, None], lengths, mask=Bubble(*torch.tensor(centers).T))
    assert together.waveform.shape == (2, 3, 2400)
    for item, bubble in np.ndindex(2, 3):
        length = int(lengths[item])
        alone = keep.resynthesize(sounds[item, :length], mask=Bubble(*centers[bubble]))
        assert_near(together.waveform[item, bubble, :length], alone.waveform, 1e-7)
        assert not together.waveform[item, bubble, length:].any()
        assert_near(together.spectral_convergence[item, bubble], alone.spectral_convergence, 1e-7)
        assert_near(together.log_error[item, bubble], alone.log_error, 1e-6)


def test_the_seed_alone_sets_the_start():
    sound, state = note(0.2, 8000), torch.get_rng_state()
    first, again, other = (ModulationFilter(8000, seed=seed)(sound) for seed in (1, 1, 2))
    assert torch.equal(first, again)
    assert torch.cosine_similarity(first, other, 0).abs() < 0.9
    assert torch.equal(state, torch.get_rng_state())


def test_the_starting_phases_are_uniform_and_unrelated():
    first, second = (random_phasors(torch.empty(300, 1025), seed) for seed in (0, 1))
    for product in (first, first**2, first * second.conj()):
        # No delay and no frequency stands out of a white spectrum's expected maximum, ln n.
        power = torch.fft.fft2(product, norm="ortho").abs().square()
        assert power.max() < 1.5 * np.log(power.numel())


def test_the_spectrogram_is_differentiable_in_a_given_bubble_and_mask():
    keep, sound = ModulationFilter(8000, segment=0.2), note(0.1, 8000).double()
    fields = torch.tensor([5.0, 12.0, 3.0, 6.0], dtype=torch.float64, requires_grad=True)
    assert gradcheck(lambda f: keep.spectrogram(sound, mask=Bubble(*f))[::40], fields)
    mask = torch.rand(len(keep.rates), dtype=torch.float64, requires_grad=True)
    assert gradcheck(lambda m: keep.spectrogram(sound, mask=m)[::40], mask)


@pytest.mark.parametrize("sound", [torch.zeros(900), torch.eye(4000)[7], torch.ones(1)])
def test_all_25_iterations_and_both_errors_have_finite_gradients(sound):
    sound = sound.clone().requires_grad_()
    out = ModulationFilter(8000, bubble=Bubble(6, 10)).resynthesize(sound)
    sum(value.sum() for value in out).backward()
    assert all(value.isfinite().all() for value in (*out, sound.grad))


@pytest.mark.parametrize(
    ("mask", "error", "message"),
    [
        (Bubble(4, -8), ValueError, "rate must be finite numbers of at least 0, got -8"),
        (Bubble(4, 8, torch.tensor(0.0)), ValueError, "scale_width must be finite numbers above 0"),
        (Bubble("4", 8), ValueError, "scale must be numbers"),
        (Bubble([1, 2], [1, 2, 3]), ValueError, "fields must broadcast"),
        (Bubble([1, 2, 3], 0), ValueError, r"waveform\[\.\.\., None, :\]"),
        (torch.ones(7, 9), ValueError, "mask must broadcast"),
        (torch.ones(1, device="meta"), RuntimeError, "mask is on meta"),
        (np.ones(512), TypeError, "mask must be a Bubble or a real torch.Tensor"),
    ],
)
def test_a_bad_mask_is_named(mask, error, message):
    with pytest.raises(error, match=message):
        ModulationFilter(8000)(torch.ones(2, 100), mask=mask)
