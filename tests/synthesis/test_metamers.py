import numpy as np
import pytest
import torch

import timbre_torch as tt
from tests.helpers import note
from timbre_torch.synthesis import metamer

RATE, SOUND = 8000, note(0.3, 8000)
MODEL = tt.AuditorySpectrogram(RATE)


def relative_error(model, found, original):
    return float((model(found) - model(original)).norm() / model(original).norm())


@pytest.mark.slow
def test_a_real_note_is_matched_by_an_unrelated_waveform(notes):
    # The whole note: with random phases, half a second of few partials correlates by chance.
    sound, rate = tt.load(notes / "iowa/oboe_Ds4_ff.flac")
    model = tt.AuditorySpectrogram(rate)
    found = metamer(model, sound)
    assert found.reached
    assert found.error == pytest.approx(relative_error(model, found.waveform, sound), rel=1e-3)
    assert found.error < 0.05
    assert found.correlation == pytest.approx(np.corrcoef(found.waveform, sound)[0, 1], abs=1e-6)
    assert abs(found.correlation) < 0.2


def test_nothing_of_the_original_passes_but_through_the_analyser():
    # The model cannot hear polarity, so both must lead to the same sound.
    upright, inverted = (metamer(MODEL, one, tolerance=0.2) for one in (SOUND, -SOUND))
    assert torch.equal(upright.waveform, inverted.waveform)
    assert upright.correlation == pytest.approx(-inverted.correlation)


def test_each_seed_finds_another():
    first, second = (metamer(MODEL, SOUND, tolerance=0.2, seed=seed).waveform for seed in (0, 1))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.5


def test_a_small_output_counts_as_much_as_a_large_one():
    def halves(sound):
        early, late = sound.square().view(2, -1).mean(-1)
        return {"early": 1e6 * early, "late": 1e-6 * late}

    fading = SOUND * torch.linspace(1, 0, len(SOUND))
    found = metamer(halves, fading, sample_rate=RATE)
    for name, value in halves(found.waveform).items():
        assert float(value / halves(fading)[name]) == pytest.approx(1, abs=0.03)


def test_too_few_steps_are_reported():
    with pytest.warns(RuntimeWarning, match="allow more steps"):
        found = metamer(MODEL, SOUND, steps=2)
    assert not found.reached
    assert found.error == pytest.approx(relative_error(MODEL, found.waveform, SOUND), rel=1e-3)
