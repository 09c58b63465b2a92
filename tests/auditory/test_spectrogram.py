import numpy as np
import pytest
import torch

import timbre_torch as tt
from tests.helpers import assert_near, note, tone
from tests.reference import auditory as plain


@pytest.mark.parametrize("rate", [8000, 22050, 44100, 44101, 48000])
@pytest.mark.parametrize("frame_rate", [100, 31.25, 441])
def test_frames_lie_where_they_say(rate, frame_rate):
    layer = tt.AuditorySpectrogram(rate, frame_rate=frame_rate, inhibition=False)
    assert layer.frame_rate == pytest.approx(frame_rate, rel=1e-4)
    burst = torch.zeros(2 * rate)
    burst[round(1.4 * rate) :][: round(0.2 * rate)] = tone(2000, 0.2, rate, ramp=0.1)
    loudness = layer(burst).sum(0)
    assert (loudness * layer.frame_times(len(burst))).sum() / loudness.sum() == pytest.approx(
        1.5, abs=5e-4
    )


@pytest.mark.parametrize("rate", [16000, 44100])
@pytest.mark.parametrize("inhibition", [False, True])
def test_it_equals_the_plain_envelopes_under_hann_windows(rate, inhibition, monkeypatch):
    monkeypatch.setattr(plain, "RATE", 4000)
    waveform = note(0.5, rate)
    envelopes = plain.envelopes(waveform.double().numpy(), rate)
    if inhibition:
        envelopes = plain.inhibit(envelopes, rate)
    expected = np.array([np.convolve(row, np.hanning(81) / 40)[40:-40:40] for row in envelopes])
    assert_near(tt.AuditorySpectrogram(rate, inhibition=inhibition)(waveform), expected, 1e-4)


def test_its_time_average_is_the_models_spectrum():
    waveform = note(1, 44100)
    spectrogram = tt.AuditorySpectrogram(44100)(waveform)
    assert spectrogram.min() >= 0
    assert_near(spectrogram.mean(-1), tt.AuditoryModel(44100)(waveform).spectrum, 5e-3)
