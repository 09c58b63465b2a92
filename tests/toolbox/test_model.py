import pytest
import torch

import timbre_torch as tt
from tests.helpers import note
from tests.toolbox.sounds import RATE, toolbox
from timbre_torch import features
from timbre_torch import toolbox as descriptors
from timbre_torch.toolbox.model import TimbreToolbox

STAGES = ("signal", "stft", "erb_fft", "erb_gammatone", "harmonic", "harmonic.pitch")


@pytest.fixture(autouse=True)
def _joined(monkeypatch):
    monkeypatch.setitem(features.SETS, "toolbox", TimbreToolbox)


def test_the_summary_holds_the_statistics_of_the_descriptors():
    sound, names = note(0.3, RATE), toolbox().summary_names
    out = toolbox()(sound)
    assert len(set(names)) == 164
    for name, value in zip(names, toolbox().summary(sound), strict=True):
        descriptor, _, statistic = name.rpartition(".")
        expected = out[name] if name in out else getattr(descriptors, statistic)(out[descriptor])
        assert value == expected, name


@pytest.mark.parametrize(
    ("name", "f0", "needed"),
    [
        ("stft_power.centroid.median", None, {"stft"}),
        ("erb_fft.crest.iqr", None, {"erb_fft"}),
        ("envelope.attack", None, set()),
        ("harmonic.f0.median", None, {"harmonic", "harmonic.pitch"}),
        ("harmonic.f0.median", 220, {"harmonic"}),
    ],
)
def test_only_the_stages_that_are_needed_run(name, f0, needed):
    model, called = TimbreToolbox(8000), set()
    for stage in STAGES:
        model.get_submodule(stage).register_forward_hook(lambda *_, s=stage: called.add(s))
    model.summary(note(0.1, 8000), names=[name], f0=f0)
    assert called == needed


def test_the_set_joins_timbre_features():
    joined, sound = tt.TimbreFeatures(RATE, sets=["toolbox"]), note(0.2, RATE)
    assert "toolbox.stft_power.centroid.median" in joined.names
    assert torch.equal(joined(sound), toolbox().summary(sound))


@pytest.mark.parametrize(("rate", "bands"), [(96000, 77), (44100, 77), (22050, 69), (11025, 56)])
def test_the_number_of_bands_is_the_paper_s(rate, bands):
    assert len(toolbox(rate).erb_fft.center_frequencies) == bands


def test_what_learns():
    erb = [
        f"erb_{kind}.{q}"
        for kind in ("fft", "gammatone")
        for q in ("centers", "widths", "exponent")
    ]
    learnt = {
        name.removesuffix(".change") for name in TimbreToolbox(8000, trainable=True).state_dict()
    }
    assert learnt == {"envelope.cutoff", "fast_envelope.cutoff", *erb}


def test_a_global_descriptor_has_no_time_axis():
    with pytest.raises(ValueError, match="is not a time-varying descriptor"):
        toolbox().stage_of("envelope.attack")


def test_the_set_joins_extract(folder):
    table = tt.extract(folder, sets=["toolbox"], progress=False).table
    assert table.shape == (3, 3 + 164)
    found = sorted(table["toolbox.harmonic.f0.median"].to_pylist())
    assert found[-2:] == pytest.approx([220, 330], rel=0.01)


def test_the_outputs_keep_their_released_order():
    names = [name for name in toolbox()(note(0.05, RATE)) if name.startswith("erb_fft.")]
    expected = "centroid spread skewness kurtosis slope decrease rolloff energy flatness crest"
    assert names == [f"erb_fft.{name}" for name in (*expected.split(), "variation")]
