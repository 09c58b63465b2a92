import pytest
import torch

from tests.helpers import assert_near
from tests.reference.cqt import deconvolve
from timbre_torch.cqt.coefficients import CQTSEC
from timbre_torch.cqt.deconvolution import CQTDeconvolution


def test_it_gives_the_authors_numbers(bass):
    _, reference = bass
    power = reference["power_cqt"]
    envelope, pitch = CQTDeconvolution()(power)
    ours = {"envelope": envelope, "pitch": pitch}
    ours["coefficients"] = envelope[list(CQTSEC(16000).indices)]
    sounding = power.sum(0) > 1e-10 * power.sum(0).max()
    assert sounding[:121].all()
    for name, values in ours.items():
        errors = (values - reference[name]).abs().amax(0) / reference[name].abs().amax(0)
        assert errors[sounding].max() < 1e-6, name


@pytest.mark.parametrize("bins", [1, 2, 7, 64, 252])
@pytest.mark.parametrize("refine", [False, True])
def test_it_is_equation_5_for_any_number_of_bins(bins, refine):
    spectrogram = torch.rand(bins, 9, dtype=torch.float64) ** 8 + 1e-3
    outputs = CQTDeconvolution(refine=refine)(spectrogram)
    for actual, expected in zip(outputs, deconvolve(spectrogram.numpy(), refine), strict=True):
        assert_near(actual, expected, 1e-4 if refine else 1e-12)


def test_a_shift_moves_the_pitch_component_and_leaves_the_envelope():
    spectra = torch.zeros(95, 30)
    for shift in range(30):
        spectra[[shift, shift + 12, shift + 19, shift + 24], shift] = torch.tensor([4, 1, 0.5, 0.2])
    envelope, pitch = CQTDeconvolution()(spectra)
    assert_near(envelope, envelope[:, :1].expand(-1, 30), 1e-6)
    assert pitch.argmax(0).tolist() == list(range(30))


def test_the_refined_factors_rebuild_a_note_better(bass):
    power = bass[1]["power_cqt"]

    def error(refine):
        envelope, pitch = (
            torch.fft.rfft(x, 189, 0) for x in CQTDeconvolution(refine=refine)(power)
        )
        return (torch.fft.irfft(envelope * pitch, 189, 0)[:95] - power).norm()

    assert error(True) < error(False)


def steepest(spectrogram, **options):
    spectrogram = spectrogram.clone().requires_grad_()
    pitch = CQTDeconvolution(**options)(spectrogram).pitch
    return torch.autograd.grad(pitch, spectrogram, torch.randn_like(pitch))[0].abs().amax(0)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("refine", [False, True])
def test_the_pitch_components_gradient_is_bounded(dtype, refine):
    assert not steepest(torch.zeros(95, 3, dtype=dtype), refine=refine).any()
    # Three equal peaks 21 bins apart cancel exactly at six bins of the 189.
    peaks = torch.zeros(95, 1, dtype=dtype)
    peaks[[5, 26, 47]] = 1
    assert torch.fft.fft(peaks[:, 0], 189).abs().min() < 1e-6
    assert steepest(peaks, refine=refine) < 100
    nearly = peaks.repeat(1, 60)
    nearly[5] += torch.logspace(-12, 0, 60)
    assert steepest(nearly, refine=refine).max() < 1e5


@pytest.mark.parametrize("floor_db", [-100, -40])
def test_the_floor_bounds_the_gradient_as_a_sound_dies_away(floor_db):
    levels = torch.logspace(0, -30, 61, dtype=torch.float64)
    fading = torch.tensor([[0.8], [0.0], [0.2], [0.0]], dtype=torch.float64) * levels
    floor = 10 ** (floor_db / 10)
    assert steepest(fading, floor_db=floor_db).max() < 10 / floor
    pitch = CQTDeconvolution(floor_db=floor_db)(fading).pitch
    assert torch.allclose(pitch[:, levels >= floor], pitch[:, :1])
    assert pitch[:, levels < floor / 100].abs().max() < 1e-5
