import math

import numpy as np
import pytest
import torch
from scipy.signal import find_peaks

import timbre_torch as tt
from tests.helpers import assert_near, assert_same_features, note, times, tone
from tests.reference import auditory as plain
from tests.tiers import slow
from timbre_torch.ops.envelopes.fluctuation import fluctuation_factors

NOTES = [
    "freesound/cello_C2_t1.flac",
    "iowa/clarinet_Fs6_ff.flac",
    "iowa/trumpet_C6_ff.flac",
    "vsco2/piano_B5_t1.flac",
]


@pytest.fixture(scope="module")
def eta():
    reference_tone = tone(1000, rate=70, ramp=0.05).double().numpy()
    return 1 / plain.analyse(reference_tone, 44100).effective_roughness


def assert_equals_plain_version(waveform, rate, eta):
    model = tt.AuditoryModel(rate, preset="paper")
    expected = plain.analyse(waveform.double().numpy(), rate, eta)
    for name, output in model(waveform)._asdict().items():
        assert_near(output, getattr(expected, name), 1e-3, name)
    descriptors = plain.descriptors(expected, rate)
    features = [
        *plain.classification_features(expected.spectrum, expected.envelope),
        *(descriptors[name] for name in model.summary_names[102:]),
    ]
    assert len(descriptors) == 15
    assert_same_features(model.summary(waveform), np.array(features), 1e-3, model.summary_names)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [16000, 44100, 48000])
@pytest.mark.parametrize("name", NOTES)
def test_real_notes_equal_the_plain_version(notes, name, rate, eta):
    assert_equals_plain_version(tt.load(notes / name, sample_rate=rate)[0], rate, eta)


@pytest.mark.parametrize(("rate", "duration"), [(44100, 0.7), slow(48000, 0.7), slow(8000, 12.0)])
def test_synthetic_notes_equal_the_plain_version(rate, duration, eta):
    assert_equals_plain_version(note(duration, rate), rate, eta)


@pytest.mark.slow
@pytest.mark.parametrize("name", NOTES[:2])
def test_the_interpolated_rise_time_is_the_papers_count(notes, name, eta):
    waveform, rate = tt.load(notes / name)
    counted = plain.analyse(
        waveform.double().numpy(), rate, eta, rise_share=plain.counted_rise_share
    )
    ours = tt.AuditoryModel(rate, preset="paper")(waveform)
    assert_near(ours.roughness, counted.roughness, 1e-2)


@pytest.mark.parametrize("rate", [8000, 16000, 44100, 48000])
def test_the_reference_tone_reads_one_asper(rate):
    model = tt.AuditoryModel(rate, preset="paper")
    roughness = model(tone(1000, 1, rate, rate=70, ramp=0.05)).effective_roughness
    assert roughness == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("density", [1, 1.5, 3, 4])
def test_the_density_of_filters_does_not_move_the_asper(density):
    model = tt.AuditoryModel(16000, preset="paper", filters_per_erb=density)
    roughness = model(tone(1000, 1, 16000, rate=70, ramp=0.05)).effective_roughness
    assert roughness == pytest.approx(1, abs=1e-3)


def test_a_steady_tone_has_no_flutter_between_its_edges():
    model, bank = tt.AuditoryModel(44100), tt.ModulationFilterbank(4410)
    steady, fluttering = tone(1000, 2), tone(1000, 2, rate=20)
    flutter = [bank(model.envelopes(x))[:, 1, 220:-220].abs().max() for x in (steady, fluttering)]
    assert flutter[0] < 1e-5 * flutter[1]
    # All that the steady tone has comes from its edges, and so thins out with duration.
    assert model(tone(1000, 4)).flutter == pytest.approx(model(steady).flutter.item() / 2, rel=0.01)


def test_flutter_is_the_share_of_energy_between_10_and_30_hz():
    model = tt.AuditoryModel(16000)
    flutter = {
        rate: model(tone(6000, 4, 16000, rate=rate, depth=0.4, ramp=0.3)).flutter
        for rate in (3, 24, 70)
    }
    # The root of 1 + 0.4 sin has a fundamental of about 0.2, and a mean square of 1.
    assert flutter[24] == pytest.approx(0.2**2 / 2, rel=0.1)
    assert max(flutter[3], flutter[70]) < flutter[24] / 100


def resolved_harmonics(spectrum, centers, pitch):
    """The harmonics that have a peak of their own, a tenth above the dips beside it."""
    peaks, found = find_peaks(spectrum.numpy(), prominence=0)
    clear = centers[peaks[found["prominences"] > 0.1 * spectrum.numpy()[peaks]]] / pitch
    return {round(h) for h in clear.tolist() if abs(h - round(h)) < 0.35 and 0.5 < h < 12.5}


@pytest.mark.parametrize("name", ["iowa/piano_Fs2_mf.flac", "vsco2/piano_Fs2_t1.flac"])
def test_inhibition_resolves_more_harmonics_of_a_low_piano_note(notes, name):
    # Played a semitone slow, these are the F2 of Fig. 2.
    waveform, _ = tt.load(notes / name, sample_rate=44100 * 2 ** (1 / 12))
    model = tt.AuditoryModel(44100)
    plain_spectrum = model.envelopes(waveform).mean(-1)
    before = resolved_harmonics(plain_spectrum, model.center_frequencies, 87.31)
    after = resolved_harmonics(model(waveform).spectrum, model.center_frequencies, 87.31)
    assert before < after


def summary_of(model, waveform):
    return dict(zip(model.summary_names, model.summary(waveform).tolist(), strict=True))


def test_descriptors_of_a_tone_with_a_known_envelope():
    t = times(2, 16000)
    # The model takes the root, which leaves a triangle with its top at 0.5 s.
    waveform = tone(1000, 2, 16000) * torch.minimum(t / 0.5, (2 - t) / 1.5).square().float()
    features = summary_of(tt.AuditoryModel(16000), waveform)
    assert features["spectral_centroid"] == pytest.approx(15.57, abs=0.05)
    assert features["temporal_centroid"] == pytest.approx((0 + 0.5 + 2) / 3, abs=0.002)
    assert features["temporal_spread"] == pytest.approx(
        math.sqrt((0.5**2 + 2**2 - 1) / 18), abs=0.002
    )
    assert features["temporal_kurtosis"] == pytest.approx(2.4, abs=0.02)
    assert features["temporal_deviation"] == pytest.approx(12**-0.5, abs=0.005)
    assert 10 ** features["log_attack_time"] == pytest.approx(0.45, abs=0.015)
    # Only the middle third is stretched, so the attack and the release keep their slopes.
    assert features["onset_5"] == pytest.approx(0.27 / 0.5, rel=0.02)
    assert features["offset_16"] == pytest.approx(0.27 / 1.5, rel=0.02)


def test_a_straight_attack_counts_from_a_tenth_of_its_peak():
    triangle = 1 - (times(3, 8000) / 1.5 - 1).abs()
    waveform = tone(1000, 3, 8000) * triangle.square().float()
    log_attack_time = tt.AuditoryModel(8000).summary(waveform, names=["log_attack_time"])
    assert 10 ** log_attack_time.item() == pytest.approx(0.9 * 1.5, abs=0.005)


def test_silence_reads_as_documented():
    features = summary_of(tt.AuditoryModel(16000), torch.zeros(8000))
    assert features.pop("log_attack_time") == pytest.approx(math.log10(1 / 441))
    assert features.pop("spectral_flatness") == pytest.approx(1 / 101)
    assert set(features.values()) == {0}


@pytest.mark.slow
def test_following_the_gradient_lengthens_the_exact_attack():
    model, t = tt.AuditoryModel(8000), times(1, 8000).float()
    log_rise = torch.tensor(0.03).log().requires_grad_()

    def sound():
        return tone(1000, 1, 8000) * (t / log_rise.exp() * torch.exp(-t / log_rise.exp())).square()

    def exact_attack():
        envelope = model(sound()).envelope
        return (envelope.argmax() - (envelope >= 0.1 * envelope.max()).int().argmax()) / 441

    assert exact_attack() < 0.06
    for _ in range(12):
        error = model.summary(sound(), names=["log_attack_time"]).squeeze() - math.log10(0.2)
        log_rise.data -= torch.autograd.grad(error.square(), log_rise)[0]
    assert exact_attack().item() == pytest.approx(0.2, rel=0.05)


def test_following_the_gradient_shortens_the_counted_rise_time():
    phase, second = 2 * math.pi * 70.3 * times(0.5, 4410), torch.zeros((), requires_grad=True)

    def fluctuation():
        return (phase.sin() + second * (2 * phase).sin())[None, None]

    for _ in range(10):
        shape, _ = fluctuation_factors(fluctuation(), None, 1)
        second.data += 0.2 * torch.autograd.grad(shape.sum(), second)[0]
    assert (fluctuation().diff() > 0).double().mean() < 0.4
