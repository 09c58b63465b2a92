"""What the four functions have in common."""

import io
import sys

import pytest
import torch

import timbre_torch as tt
from tests.helpers import note
from tests.synthesis.helpers import CELLS, WINDOW, boost_cells
from tests.tiers import quick_for
from timbre_torch.synthesis import eigendistortions, metamer, sensitivity, steer

RATE, SOUND = 8000, note(0.3, 8000)
# Each has its true gradient. The toolbox's medians have a stand-in's, and tests of their own.
FEATURES = {
    tt.AuditoryModel: "spectral_centroid",
    tt.TimbreToolbox: "envelope.temporal_centroid",
    tt.CQTSEC: "coefficient_3.mean",
    tt.TractFeatures: "tonality",
    tt.ModulationPowerSpectrum: "scale_1_rate_2",
    tt.TimbreFeatures: "tract.pulsality",
}
# Each gives the tensor that it found.
STUDIES = {
    "steer": lambda model, sound, **options: (
        steer(model, sound, {"spectral_centroid": 15}, **options).waveform
    ),
    "metamer": lambda model, sound, **options: (
        metamer(model, sound, names=["spectral_centroid"], **options).waveform
    ),
    "sensitivity": lambda model, sound, **options: (
        sensitivity(model, sound, "spectral_centroid", probes=1, **options).map
    ),
    "eigendistortions": lambda model, sound, **options: (
        eigendistortions(model, sound, names=["spectral_centroid"], **options).least
    ),
}
every_study = pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
MODEL = tt.AuditoryModel(RATE)


@pytest.mark.parametrize(
    "kind", quick_for([tt.AuditoryModel, tt.CQTSEC], FEATURES), ids=lambda kind: kind.__name__
)
def test_every_analyser_serves_every_study(kind):
    name = FEATURES[kind]
    model = kind(RATE)
    alone = kind(RATE, features=[name]) if kind is tt.TimbreFeatures else None

    def feature(sound):
        return float(alone(sound) if alone else model.summary(sound, names=[name]))

    value = feature(SOUND)
    steered = steer(model, SOUND, {name: 1.1 * value}).waveform
    assert feature(steered) == pytest.approx(1.1 * value, rel=0.01)
    assert feature(metamer(model, SOUND, names=[name]).waveform) == pytest.approx(value, rel=0.03)

    sound = SOUND.double()
    slopes = sensitivity(model, sound, name, window=WINDOW / RATE, probes=1).map[CELLS]
    change = feature(boost_cells(sound, 1e-3)) - feature(sound)
    assert 1e-3 * float(slopes.sum()) == pytest.approx(change, rel=0.02)

    found = eigendistortions(model, SOUND, names=[name])
    step = 1e-3 / found.most_response * found.most
    change = (feature(SOUND + step) - feature(SOUND - step)) / 2
    assert abs(change / value) == pytest.approx(1e-3, rel=0.2)


@pytest.mark.parametrize(
    "name", ["toolbox.erb_fft.centroid.median", "toolbox.stft_power.spread.median"]
)
def test_a_stand_in_gradient_still_leads_to_its_target(name):
    model = tt.TimbreFeatures(RATE, features=[name])
    value = float(model(SOUND))
    steered = steer(model, SOUND, {name: 1.1 * value}).waveform
    assert float(model(steered)) == pytest.approx(1.1 * value, rel=0.01)
    assert float(model(metamer(model, SOUND).waveform)) == pytest.approx(value, rel=0.03)


# Tonality bends within the probes' 0.25 dB on this sound, and its error is 0.37.
@pytest.mark.parametrize("kind", [kind for kind in FEATURES if kind is not tt.TractFeatures])
def test_the_probes_bear_out_the_map(kind):
    assert sensitivity(kind(RATE), SOUND, FEATURES[kind], probes=4).error < 0.3


@every_study
def test_a_study_repeats_and_leaves_no_trace(study):
    model, sound = tt.AuditoryModel(RATE, trainable=True), SOUND.clone().requires_grad_()
    state = torch.get_rng_state()
    first = study(model, sound)
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.equal(sound, SOUND)
    assert not first.requires_grad
    assert all(tensor.grad is None for tensor in [sound, *model.parameters()])
    with torch.inference_mode():
        assert torch.equal(study(model, SOUND.clone()), first)


@every_study
def test_double_precision_is_kept_and_half_is_raised(study):
    assert study(MODEL, SOUND.double()).dtype == torch.float64
    assert study(MODEL, SOUND.half()).dtype == torch.float32


@every_study
def test_progress_shows_on_a_terminal_unless_it_is_turned_off(study, monkeypatch):
    for is_terminal, progress in [(True, True), (True, False), (False, True)]:
        stream = io.StringIO()
        stream.isatty = lambda answer=is_terminal: answer
        monkeypatch.setattr(sys, "stderr", stream)
        study(MODEL, SOUND, progress=progress)
        assert ("step" in stream.getvalue()) == (is_terminal and progress)


class Detached(torch.nn.Module):
    sample_rate = RATE

    def forward(self, sound):
        return {"spectral_centroid": sound.detach().sum()}


@every_study
@pytest.mark.parametrize(
    ("model", "sound", "error", "message"),
    [
        (tt.AuditoryModel, SOUND, TypeError, "must be an analyser"),
        (MODEL, SOUND.short(), TypeError, "int16"),
        (MODEL, SOUND.numpy(), TypeError, "ndarray"),
        (MODEL, SOUND.log(), ValueError, "NaN or infinite"),
        (MODEL, SOUND[:0], ValueError, "shape"),
        (Detached(), SOUND, ValueError, "no gradient reaches 'spectral_centroid'"),
        (tt.AuditorySpectrogram(RATE), SOUND, ValueError, "has no 'spectral_centroid'"),
    ],
)
def test_bad_input_is_named(study, model, sound, error, message):
    with pytest.raises(error, match=message):
        study(model, sound)
