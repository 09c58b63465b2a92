import math

import numpy as np
import pytest
import torch

from tests.helpers import assert_near, note, times
from tests.reference.cqt import deconvolve
from timbre_torch.cqt.coefficients import CQTSEC

HARMONICS = torch.arange(1, 13, dtype=torch.float64)
SPECTRA = {
    "sawtooth": 1 / HARMONICS,
    "gentler": HARMONICS**-0.5,
    "odd": (HARMONICS % 2) / HARMONICS,
}


def harmonic(amplitudes, pitch, sample_rate=16000):
    phases = 2 * math.pi * pitch * HARMONICS[:, None] * times(1, sample_rate)
    return (amplitudes[:, None] * torch.sin(phases + HARMONICS[:, None] ** 2)).sum(0).float()


def test_from_the_waveform_it_is_near_the_authors_program(bass):
    sound, reference = bass
    model = CQTSEC(16000)
    assert list(model.indices) == reference["indices"].tolist()
    expected = reference["coefficients"][:, :125]
    assert (model(sound.float()).coefficients - expected).norm() < 0.07 * expected.norm()


def test_pitch_moves_it_far_less_than_the_spectrum_does():
    model, pitches = CQTSEC(16000), [110 * 2 ** (step / 12) for step in range(25)]
    shapes = {}
    for name, amplitudes in SPECTRA.items():
        middle = model(torch.stack([harmonic(amplitudes, f) for f in pitches])).coefficients[
            ..., 15
        ]
        shapes[name] = middle / middle[:, :1]
    moved = torch.cdist(shapes["sawtooth"], shapes["sawtooth"]).max()
    for other in ("gentler", "odd"):
        assert moved < torch.cdist(shapes["sawtooth"], shapes[other]).min() / 10


@pytest.mark.parametrize("bins_per_octave", [12, 19, 24, 36])
@pytest.mark.parametrize("k", [2, 3, 5, 7])
def test_coefficient_k_finds_harmonic_k_at_any_resolution(bins_per_octave, k):
    sound = harmonic((HARMONICS == 1) + 0.5 * (k == HARMONICS).double(), 130.8)
    coefficients = CQTSEC(16000, bins_per_octave=bins_per_octave)(sound).coefficients[:, 15]
    assert coefficients[1:].argmax() + 2 == k
    # The harmonic has a quarter of the power in a window k times shorter, shared by two lags.
    # Rounding in Eq. 6 reads that a fraction of a bin off its peak.
    miss, bins = bins_per_octave * math.log2(k) % 1, np.arange(-4, 5)
    lobe, shifted = (
        (np.sinc(d) + np.sinc(d - 1) / 2 + np.sinc(d + 1) / 2) ** 2
        for d in (bins, bins + min(miss, 1 - miss))
    )
    expected = (lobe @ shifted) / (lobe @ lobe) / (8 * k)
    assert (coefficients[k - 1] / coefficients[0]).item() == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("pitch", [110, 220, 311])
@pytest.mark.parametrize(
    ("lower", "upper", "semitones", "coefficient"),
    [(2, 3, 7, None), (3, 4, 5, None), (2, 4, 12, 2), (3, 6, 12, 2), (2, 6, 19, 3)],
)
def test_the_envelope_peaks_at_the_interval_between_partials(
    pitch, lower, upper, semitones, coefficient
):
    sound = harmonic(((lower == HARMONICS) | (upper == HARMONICS)).double(), pitch)
    coefficients, envelope, component = (one[:, 15] for one in CQTSEC(16000)(sound))
    assert 3 + envelope[3:].argmax() == semitones
    assert envelope[semitones] > 0.1 * envelope[0]
    for k in {2, 3, lower, upper} - {coefficient}:
        assert coefficients[k - 1] < 0.02 * coefficients[0]
    if coefficient:
        assert coefficients[coefficient - 1] == envelope[semitones]
    assert component.argmax() == round(12 * math.log2(lower * pitch / 32.70))


def test_the_options_reach_the_stages():
    model = CQTSEC(8000, coefficients=30, hop=0.05, min_frequency=55, refine=True)
    sound = note(0.4, 8000).double()
    envelope, pitch = deconvolve(model.cqt(sound, power=True).numpy(), refine=True)
    out = model(sound)
    assert out.pitch.shape == (74, 8)
    assert_near(out.pitch, pitch, 1e-9)
    assert_near(out.coefficients, envelope[np.round(12 * np.log2(range(1, 31))).astype(int)], 1e-5)
    with pytest.raises(ValueError, match="coefficients=20 needs 53 bins but there are 48"):
        CQTSEC(8000, min_frequency=250)


def test_the_summary_is_the_weighted_mean_and_deviation_of_the_ratios(bass):
    sound, model = bass[0], CQTSEC(16000)
    first, *others = model(sound).coefficients.numpy()
    assert np.min(others) < 0
    summary = dict(zip(model.summary_names, model.summary(sound).tolist(), strict=True))
    for k, values in enumerate(others, start=2):
        mean, variance = values.sum() / first.sum(), np.cov(values / first, aweights=first, ddof=0)
        assert summary[f"coefficient_{k}.mean"] == pytest.approx(mean)
        assert summary[f"coefficient_{k}.std"] == pytest.approx(math.sqrt(variance))


def test_the_summary_is_alike_at_any_rate_and_zero_where_undefined():
    low, high = (CQTSEC(r).summary(harmonic(SPECTRA["gentler"], 220, r)) for r in (16000, 44100))
    assert_near(low, high, 0.01)
    assert not CQTSEC(8000).summary(torch.zeros(900)).any()
    narrow = CQTSEC(8000, coefficients=4, min_frequency=500).summary(torch.randn(900))
    assert narrow[:6].all()
    assert not narrow[6:19].any()
