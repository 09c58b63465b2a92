import copy
import os
import pickle
import random

import numpy as np
import pytest
import torch
from torch import nn

import timbre_torch as tt
from tests.contract.layers import either_way
from tests.helpers import note
from tests.release.record import every_case

SOUND = note(0.1, 8000).float()


def trained(layer):
    generator = torch.Generator().manual_seed(0)
    for parameter in layer.parameters():
        parameter.data.normal_(0, 0.05, generator=generator)
    return layer


def spectrogram(**options):
    return trained(tt.AuditorySpectrogram(8000, trainable=True, **options))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "layer.pt"


@pytest.fixture
def through_a_file(path):
    def save_and_load(layer):
        tt.save_layer(layer, path)
        return tt.load_layer(path)

    return save_and_load


@either_way
@torch.no_grad()
def test_every_layer_comes_back(case, trainable, through_a_file):
    layer = trained(case.build(trainable=True)) if trainable else case.shared()
    expected = case.run(layer, case.sound(0.05))
    loaded = through_a_file(layer)
    assert type(loaded) is case.layer
    assert dict(loaded.named_parameters()).keys() == dict(layer.named_parameters()).keys()
    case.assert_same(case.run(loaded, case.sound(0.05)), expected, 0)


def test_precision_and_what_learns_are_kept(through_a_file):
    layer = spectrogram(frame_rate=50, exponent=0.3).double()
    layer.filterbank.freeze()
    layer.envelope.requires_grad_(False)
    with torch.inference_mode():
        loaded = through_a_file(layer)
    assert {name: one.requires_grad for name, one in loaded.named_parameters()} == {
        "envelope.exponent.change": False,
        "inhibition.strength.change": True,
    }
    assert loaded.center_frequencies.dtype == torch.float64
    assert torch.equal(loaded(SOUND.double()), layer(SOUND.double()))
    loaded(SOUND).sum().backward()
    assert loaded.inhibition.strength.change.grad.any()


@pytest.mark.parametrize(
    "change",
    [
        lambda layer: layer.freeze(),
        lambda layer: layer.bfloat16(),
        copy.deepcopy,
        lambda layer: pickle.loads(pickle.dumps(layer)),
        lambda layer: layer.filterbank,
    ],
)
def test_a_handled_layer_is_saved(change, through_a_file):
    layer = change(spectrogram(min_frequency=100))
    assert torch.equal(through_a_file(layer)(SOUND), layer(SOUND))


@pytest.mark.parametrize(
    ("name", "stage"),
    [
        ("inhibition", nn.Identity),
        ("inhibition", lambda: None),
        ("inhibition", lambda: tt.LateralInhibition(strength=0.4)),
        ("inhibition", lambda: tt.LateralInhibition(responses=torch.rand(53, 99) + 1j)),
        ("envelope", lambda: trained(tt.HilbertEnvelope(4000, exponent=0.2, trainable=True))),
    ],
)
def test_a_replaced_stage_is_kept(name, stage, through_a_file):
    layer = spectrogram()
    before = layer(SOUND)
    setattr(layer, name, stage())
    assert not torch.equal(layer(SOUND), before)
    assert torch.equal(through_a_file(layer)(SOUND), layer(SOUND))


def test_a_plain_attribute_that_was_changed_is_kept(through_a_file):
    layer = tt.TimbreFeatures(8000, sets=["auditory"])
    layer.analysers["auditory"].full_scale_db = 110.0
    assert through_a_file(layer).analysers["auditory"].full_scale_db == 110


def test_the_loss_of_a_hook_is_told(through_a_file):
    layer = spectrogram()
    layer.inhibition.register_forward_hook(lambda _, __, output: 2 * output)
    with pytest.warns(UserWarning, match="hooks are not kept"):
        through_a_file(layer)


def test_a_stage_deep_inside_is_kept(through_a_file):
    layer = tt.TimbreFeatures(8000, features=["auditory.spectral_centroid"])
    layer.analysers["auditory"].inhibition = tt.LateralInhibition(strength=0.1)
    assert torch.equal(through_a_file(layer)(SOUND), layer(SOUND))


def test_options_are_kept_as_they_were_given(tmp_path, through_a_file):
    rates = np.array([4.0, 8.0])
    layer = tt.ModulationFilter(np.int64(8000), bubble=tt.Bubble(torch.tensor(2.0), rates))
    rates += 1
    assert through_a_file(layer).bubble.rate.tolist() == [4, 8]

    tt.TimbreDistance(8000).save_weights(weights := tmp_path / "weights.json")
    distance = tt.TimbreDistance(8000, weights=weights)
    weights.unlink()
    assert through_a_file(distance).weights == distance.weights


def test_a_scaler_keeps_its_fit_and_names(through_a_file):
    pandas = pytest.importorskip("pandas")
    names = list(tt.CQTSEC.summary_features[:2])
    values = np.random.default_rng(0).lognormal(size=(50, 2))
    table = pandas.DataFrame(values, columns=[f"cqt.{one.name}" for one in names])
    scaler = tt.FeatureScaler().fit(table)
    loaded = through_a_file(scaler)
    assert loaded.names == tuple(table.columns)
    assert torch.equal(loaded(table), scaler(table))
    assert through_a_file(tt.FeatureScaler()).names is None


def test_what_would_come_back_changed_is_refused_and_the_file_stays(path):
    class CQT(tt.CQT):
        pass

    tt.save_layer(spectrogram(), path)
    before = path.read_bytes()
    own_stage, changed = spectrogram(), tt.ModulationFilter(8000)
    own_stage.inhibition, changed.grid = nn.ReLU(), changed.grid.every(2)
    for layer, error, message in [
        (nn.Sequential(spectrogram()), TypeError, "got Sequential. Give the layer itself"),
        (CQT(8000), TypeError, "a class of your own"),
        (own_stage, ValueError, "its stage inhibition is a ReLU"),
        (changed, ValueError, "its grid is not as its options make it"),
        (spectrogram().inhibition, ValueError, "option responses .* not kept"),
        (spectrogram().to("meta"), ValueError, "meta device"),
    ]:
        with pytest.raises(error, match=message):
            tt.save_layer(layer, path)
    assert path.read_bytes() == before


@pytest.mark.slow
@every_case(lambda case: case.is_saved)
@torch.no_grad()
def test_a_released_pickle_comes_back_the_same_or_is_refused(record, case, through_a_file):
    variant = "trained" if case.is_trainable else "frozen"
    layer = pickle.loads(record.samples[f"layers/{case.name}/{variant}.pickle"])
    expected = case.run(layer, record.inputs, first_only=True)
    try:
        loaded = through_a_file(layer)
    except ValueError as error:
        if "version 0.1 pickled it" not in str(error):
            raise
        anew = case.build(trainable=True) if case.is_trainable else case.build()
        anew.load_state_dict(layer.state_dict())  # as the message says
        loaded = through_a_file(anew)
    for name, values in case.run(loaded, record.inputs, first_only=True).items():
        torch.testing.assert_close(values, expected[name], msg=name)


def test_the_options_of_a_pickle_without_them_are_found_where_its_attributes_show_them(
    through_a_file,
):
    plain, narrow = spectrogram(frame_rate=50), spectrogram(min_frequency=100)
    for module in [*plain.modules(), *narrow.modules()]:
        del module._built_with
    assert torch.equal(through_a_file(plain)(SOUND), plain(SOUND))
    with pytest.raises(ValueError, match=r"version 0\.1 pickled it, .* Build it anew"):
        through_a_file(narrow)


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_other_files_are_refused_and_run_nothing(path, tmp_path):
    tt.save_layer(spectrogram(), path)
    stored = torch.load(path, weights_only=True)
    for content, error, message in [
        (stored | {"options": Trap(tmp_path / "ran")}, ValueError, "not a file that save_layer"),
        (spectrogram(), ValueError, "not a file that save_layer"),
        (stored["weights"], ValueError, "If it is a state dict"),
        (stored | {"class": "extract"}, ValueError, "extract is no layer"),
        (stored | {"class": "Later", "library_version": "9"}, ValueError, "timbre-torch 9 wrote"),
        (stored | {"attributes": {"forward": 1}}, ValueError, "forward is no plain value"),
        (stored | {"format_version": 2}, OSError, "upgrade timbre-torch"),
    ]:
        torch.save(content, path)
        with pytest.raises(error, match=message):
            tt.load_layer(path)
    assert not (tmp_path / "ran").exists()


def test_a_damaged_file_never_gives_other_weights(path):
    layer, chance, refused = trained(tt.LateralInhibition(trainable=True)), random.Random(0), 0
    tt.save_layer(layer, path)
    whole = path.read_bytes()
    for trial in range(200):
        content, place = bytearray(whole), chance.randrange(len(whole))
        content[place] ^= 1 << chance.randrange(8)
        path.write_bytes(content if trial % 10 else whole[:place])
        try:
            assert tt.load_layer(path).strength() == layer.strength()
        except ValueError:
            refused += 1
    assert refused > 50


def test_a_file_of_format_1_loads(path):
    stored = {
        "format": "timbre-torch layer",
        "format_version": 1,
        "library_version": "0.1.0",
        "class": "AuditorySpectrogram",
        "options": {"sample_rate": 8000, "frame_rate": 50, "inhibition": False},
        "stages": {
            "envelope": {
                "class": "HilbertEnvelope",
                "options": {"sample_rate": 4000, "trainable": True},
                "stages": {},
            }
        },
        "float64": False,
        "frozen": ["envelope.exponent.change"],
        "no_gradient": [],
        "weights": {"envelope.exponent.change": torch.tensor(0.1)},
    }
    torch.save(stored, path)
    layer = tt.load_layer(path)
    assert (layer.frame_rate, layer.inhibition, list(layer.parameters())) == (50, None, [])
    assert layer.envelope.exponent().item() == pytest.approx(0.548453)
