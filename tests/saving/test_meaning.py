"""Weights load where they mean what they meant, and nowhere else."""

import io

import pytest
import torch
from torch import nn

import timbre_torch as tt
from tests.saving.test_layer_files import spectrogram, trained


def stored(model):
    torch.save(model.state_dict(), file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=True)


def pair(kind, **changes):
    options = {"sample_rate": 8000, "trainable": True}
    return trained(kind(**options)), kind(**options | changes)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (tt.AuditorySpectrogram, "exponent", 0.3),
        (tt.AuditorySpectrogram, "sample_rate", 8050),
        (tt.AuditorySpectrogram, "filters_per_erb", 1),
        (tt.AuditoryModel, "preset", "paper"),
        (tt.Cochleagram, "max_frequency", 3000),
        (tt.Cochleagram, "frame_rate", 50),  # which sets the default window
        (tt.CQT, "filter_scale", 0.5),
        (tt.GammachirpFilterbank, "min_frequency", 100),
        (tt.ModulationFilter, "bubble", tt.Bubble(3, 10)),
        (tt.TemporalEnvelope, "cutoff", 9),
        (tt.TimbreFeatures, "options", {"toolbox": {"fast_cutoff": 33}}),
    ],
)
def test_the_option_is_named_and_nothing_is_loaded(kind, name, value):
    source, target = pair(kind, **{name: value})
    with pytest.raises(RuntimeError, match=f"saved with {name}=[^=]*, and it has {name}="):
        target.load_state_dict(stored(source), strict=False)
    assert not any(parameter.any() for parameter in target.parameters())


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        (tt.AuditorySpectrogram, {"frame_rate": 30}),
        (tt.AuditorySpectrogram, {"sample_rate": 8000.0, "max_frequency": 4000}),
        (tt.AuditoryModel, {"full_scale_db": 94}),
        (tt.Cochleagram, {"frame_rate": 50, "window": 0.03, "modulation_rates": [100]}),
        (tt.CQT, {"hop": 0.1}),
        (tt.TractFeatures, {"frame_rate": 200}),
        (tt.ModulationFilter, {"sample_rate": 16000, "iterations": 3}),
    ],
)
def test_options_that_leave_the_meaning_alone_are_no_obstacle(kind, changes):
    source, target = pair(kind, **changes)
    target.load_state_dict(stored(source))
    learned = tt.learned_quantities(target)
    for name, quantity in tt.learned_quantities(source).items():
        assert torch.equal(learned[name].value, quantity.value)


def test_inside_a_model_only_the_guilty_option_is_named():
    source = nn.Sequential(nn.Linear(2, 2), spectrogram().freeze())
    target = nn.Sequential(nn.Linear(2, 2), spectrogram(frame_rate=50, exponent=0.3).double())
    message = (
        r"1\.envelope\.exponent\.change .* saved with exponent=0\.5, and it has exponent=0\.3\."
    )
    with pytest.raises(ValueError, match=message):
        target.load_state_dict(stored(source))


def test_a_replaced_stage_names_its_own_option():
    source = spectrogram()
    source.envelope = tt.HilbertEnvelope(4000, exponent=0.2, trainable=True)
    with pytest.raises(RuntimeError, match=r"HilbertEnvelope: they were saved with exponent=0\.2"):
        spectrogram().load_state_dict(stored(source))


def test_a_layer_that_does_not_know_its_options_is_still_guarded():
    target = spectrogram(exponent=0.3)
    for module in target.modules():
        del module._built_with  # as in a pickle of version 0.1
    with pytest.raises(RuntimeError, match=r"envelope\.exponent\.change .* from another start"):
        target.load_state_dict(stored(spectrogram()))


def test_a_part_of_the_weights_may_be_loaded():
    source, target = pair(tt.AuditorySpectrogram, exponent=0.3)
    weights = stored(source)
    del weights["envelope.exponent.change"]
    target.load_state_dict(weights, strict=False)
    assert torch.equal(target.center_frequencies, source.center_frequencies)
    target.load_state_dict(tt.AuditorySpectrogram(8000).state_dict(), strict=False)
    tt.AuditorySpectrogram(8000).load_state_dict(stored(source), strict=False)


def test_a_plain_dict_loads_unchecked():
    source, target = pair(tt.AuditorySpectrogram, exponent=0.3)
    target.load_state_dict(dict(source.state_dict()))
    assert target.envelope.exponent.change == source.envelope.exponent.change


def test_a_subclass_with_any_arguments_builds_and_copies():
    class Mine(tt.CQT):
        def __init__(self, after, *sizes, **options):
            super().__init__(8000, trainable=True, **options)

    source = Mine(lambda x: x, 1, 2, filter_scale=0.5)
    Mine(None, filter_scale=0.5).load_state_dict(stored(source))
    with pytest.raises(RuntimeError, match="filter_scale"):
        Mine(None).load_state_dict(stored(source))
