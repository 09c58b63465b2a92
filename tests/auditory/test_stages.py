"""Each stage alone, on signals whose answer is known."""

import math

import numpy as np
import pytest
import torch
from scipy.signal import hilbert

import timbre_torch as tt
from tests.helpers import assert_near, note, times, tone
from timbre_torch.dsp.scales import hz_to_erb


def test_the_bank_is_the_papers():
    numbers = hz_to_erb(tt.ERBletFilterbank(44100).center_frequencies)
    assert_near(numbers, torch.linspace(0.9981, 42.4184, 84), 1e-5)


@pytest.mark.parametrize(("rate", "channels"), [(8000, 53), (16000, 65), (48000, 84), (192000, 84)])
def test_a_channel_is_the_same_at_every_rate(rate, channels):
    paper = tt.ERBletFilterbank(44100).center_frequencies
    assert_near(tt.ERBletFilterbank(rate).center_frequencies, paper[:channels], 1e-6)


def test_density_and_range():
    bank = tt.ERBletFilterbank(96000, filters_per_erb=4, min_frequency=100, max_frequency=40000)
    centers = bank.center_frequencies
    assert 100 <= centers[0] < 110
    assert 38800 < centers[-1] <= 40000
    assert_near(hz_to_erb(centers).diff(), torch.full((len(centers) - 1,), 0.25), 3e-3)
    with pytest.raises(ValueError, match="fewer than two filters"):
        tt.ERBletFilterbank(44100, min_frequency=1000, max_frequency=1010)


@pytest.mark.parametrize("rate", [16000, 44100])
def test_a_tone_comes_out_analytic_with_the_erblets_gain(rate):
    bank = tt.ERBletFilterbank(rate)
    centers = bank.center_frequencies
    gains = torch.exp(-math.pi * ((1000 - centers) * 0.79 / (24.7 + centers / 9.265)) ** 2)
    middle = slice(rate // 2, rate // 2 + 100)
    analytic = -1j * torch.exp(2j * math.pi * 1000 * times(1, rate)[middle])
    assert_near(bank(tone(1000, 1, rate))[:, middle], gains[:, None] * analytic, 1e-5)
    assert_near(bank.frequency_response(torch.tensor([1000.0]))[:, 0], gains, 1e-5)


@pytest.mark.parametrize("trainable", [False, True])
def test_filters_vanish_at_both_ends(trainable):
    bank = tt.ERBletFilterbank(44100, trainable=trainable)
    assert bank.frequency_response(torch.tensor([0.0, 22050.0])).max() < 1e-6


def test_the_envelope_of_a_real_signal_is_scipys():
    signal = tone(1000, rate=8, depth=0.5, ramp=0.2)
    expected = np.abs(hilbert(signal.double().numpy()))
    assert_near(tt.HilbertEnvelope(44100, exponent=1)(signal), expected, 1e-4)
    compressed = tt.HilbertEnvelope(44100, frame_rate=4410, exponent=0.3)(signal)
    assert_near(compressed[200:-200], expected[::10][200:-200] ** 0.3, 1e-4)


def test_complex_input_cannot_be_decimated_between_samples():
    subbands = tt.ERBletFilterbank(48000)(torch.randn(100))
    with pytest.raises(ValueError, match="give the frame_rate to the filter bank"):
        tt.HilbertEnvelope(48000, frame_rate=4410)(subbands)


def test_inhibition_weights_neighbours_by_overlap():
    responses = [[1, 1, 1, 0, 0], [1, 1, 1, 1, 0], [0, 0, 0, 1, 1]]  # overlaps 3 and 1
    inhibited = tt.LateralInhibition(responses=responses)(torch.tensor([[4.0, 9], [10, 2], [8, 1]]))
    assert inhibited.tolist() == [[0, 7], [10 - 0.75 * 4 - 0.25 * 8, 0], [0, 0]]


def test_stages_name_a_wrong_number_of_channels():
    with pytest.raises(ValueError, match="responses has 3 channels but the input has 4"):
        tt.LateralInhibition(responses=torch.ones(3, 5))(torch.ones(4, 9))
    with pytest.raises(ValueError, match="center_frequencies has 2 channels but the input has 4"):
        tt.Roughness(4410, center_frequencies=[500, 600])(torch.ones(4, 9))


def test_modulation_bands():
    bank = tt.ModulationFilterbank(4410)
    centers = bank.center_frequencies
    assert len(centers) == 15
    assert centers[[0, 1, 2, 3, 4, 14]].tolist() == pytest.approx(
        [0, 26.1, 55.1, 87.5, 123.6, 808.2], abs=0.05
    )
    total = bank.frequency_response(torch.linspace(30, 750, 500)).square().sum(0)
    assert_near(total, torch.ones(500), 2e-3)
    at_dc = bank.frequency_response(torch.zeros(1))[:, 0]
    assert at_dc[0] == pytest.approx(1)
    assert at_dc[1:].max() < 1e-6


def test_modulation_bands_recover_mean_and_amplitude():
    bands = tt.ModulationFilterbank(4410)(2 + 0.3 * tone(70, 2, 4410))[:, 441]
    assert bands[0] == pytest.approx(2, 1e-5)
    assert bands[1:].norm() == pytest.approx(0.3, 1e-4)


def test_modulation_bands_stop_at_the_nyquist_of_a_slow_envelope():
    assert tt.ModulationFilterbank(100)(torch.rand(80, 300)).shape == (80, 2, 300)


@pytest.mark.parametrize("rate", [16000, 44100, 48000])
def test_chained_by_hand_the_stages_give_the_analyser(rate):
    waveform, lengths = torch.stack([note(0.5, rate), note(0.5, rate, 97)]), [rate // 2, rate // 3]
    bank = tt.ERBletFilterbank(rate, frame_rate=4410)
    counts = bank.frame_lengths(lengths)
    envelopes = tt.HilbertEnvelope(4410)(bank(waveform, lengths), counts)
    responses = bank.frequency_response(torch.arange(rate / 2))
    inhibited = tt.LateralInhibition(responses=responses)(envelopes, counts)
    bands = tt.ModulationFilterbank(4410)(envelopes, counts)
    roughness = tt.Roughness(4410, center_frequencies=bank.center_frequencies)(envelopes, counts)

    out = tt.AuditoryModel(rate)(waveform, lengths)
    assert_near(inhibited.sum(-1) / counts[:, None], out.spectrum, 1e-5)
    assert_near(bands[:, :, 0].real.norm(dim=1), out.envelope, 1e-5)
    assert_near(roughness.instantaneous, out.roughness, 1e-5)
    assert_near(roughness.effective, out.effective_roughness, 1e-5)
    assert_near(roughness.flutter, out.flutter, 1e-5)


def test_decimating_after_the_bank_equals_decimating_in_it():
    waveform = note(0.2, 44100)
    envelopes = tt.HilbertEnvelope(44100, frame_rate=4410)(tt.ERBletFilterbank(44100)(waveform))
    assert_near(envelopes, tt.AuditoryModel(44100).envelopes(waveform), 1e-4)
