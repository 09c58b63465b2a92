import pytest
import torch

import timbre_torch as tt
from tests.helpers import note


def test_it_joins_the_summaries_under_prefixed_names():
    features, model = tt.TimbreFeatures(16000, sets=["auditory"]), tt.AuditoryModel(16000)
    assert features.names == tuple(f"auditory.{name}" for name in model.summary_names)
    assert len(set(features.names)) == 102 + 15
    assert torch.equal(features(note(0.3, 16000)), model.summary(note(0.3, 16000)))


def test_the_names_do_not_depend_on_the_rate_and_all_are_described():
    features = tt.TimbreFeatures(8000)
    assert features.names == tt.TimbreFeatures(96000).names
    assert tuple(feature.name for feature in features.descriptions) == features.names
    assert all(feature.unit and feature.meaning for feature in features.descriptions)


def test_a_selection_has_the_same_values_in_the_order_asked_for():
    every = tt.TimbreFeatures(16000)
    some = tt.TimbreFeatures(
        16000, features=["auditory.flutter", "auditory.onset_[12]", "*.flutter"]
    )
    assert some.names == ("auditory.flutter", "auditory.onset_1", "auditory.onset_2")
    columns = [every.names.index(name) for name in some.names]
    assert torch.equal(some(note(0.3, 16000)), every(note(0.3, 16000))[columns])


@pytest.mark.parametrize(
    ("feature", "needed"),
    [("auditory.spectral_centroid", {"inhibition"}), ("auditory.flutter", {"roughness"})],
)
def test_fewer_features_compute_less(feature, needed):
    features, called = tt.TimbreFeatures(16000, features=feature), set()
    for name in ("inhibition", "roughness"):
        stage = features.analysers["auditory"].get_submodule(name)
        stage.register_forward_hook(lambda *_, name=name: called.add(name))
    features(note(0.1, 16000))
    assert called == needed


def test_options_reach_the_analyser():
    features = tt.TimbreFeatures(16000, options={"auditory": {"max_frequency": 1000}})
    assert features.analysers["auditory"].center_frequencies.max() <= 1000


def test_an_unknown_name_points_to_the_list():
    with pytest.raises(ValueError, match="`timbre-torch features` lists the names"):
        tt.TimbreFeatures(16000, features=["brightness"])


def test_what_load_returns_must_be_unpacked():
    with pytest.raises(TypeError, match="unpack it first"):
        tt.TimbreFeatures(16000)((torch.ones(9), 16000))


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(ValueError, match=r"did you mean 'auditory\.flutter'"):
        tt.TimbreFeatures(16000, features=["auditory.fluter"])
    with pytest.raises(ValueError, match=r"did you mean 'auditory\.spectral_centroid'"):
        tt.TimbreFeatures(16000, features=["centroid"])
    with pytest.raises(ValueError, match="did you mean 'auditory'"):
        tt.TimbreFeatures(16000, sets=["auditroy"])
    with pytest.raises(ValueError, match="did you mean 'flutter'"):
        tt.AuditoryModel(16000).summary(torch.ones(9), names=["fluter"])
