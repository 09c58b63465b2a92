"""What the contract does not ask: the values, their times, and all features together."""

from functools import cache

import numpy as np
import pytest
import torch
from torch.autograd import gradcheck

import timbre_torch as tt
from tests.contract.case import loss_of
from tests.contract.work import Work
from tests.helpers import assert_near, note, times, tone
from timbre_torch.core.analyser import Analyser, Curves
from timbre_torch.core.frames import FrameGrid
from timbre_torch.features import SETS

RATE = 11025


@cache
def everything():
    return tt.FrameFeatures(RATE)


def rows(layer, sound):
    return dict(zip(layer.names, layer(sound), strict=True))


def silence(duration):
    return torch.zeros(round(duration * RATE))


def test_names_and_units_are_the_summary_s_without_the_statistic():
    summary = {
        feature.name.removesuffix(".median").removesuffix(".mean"): feature.unit
        for feature in tt.TimbreFeatures(RATE).descriptions
    }
    ours = {feature.name: feature.unit for feature in everything().descriptions}
    assert tuple(ours) == everything().names
    assert len(ours) == 103
    assert {name for name, unit in ours.items() if summary.get(name) != unit} == {
        "auditory.envelope",
        "auditory.roughness",
        "toolbox.harmonic.pitch_strength",
        "cqt.coefficient_1",
    }


@pytest.mark.parametrize(
    ("name", "own_output"),
    [
        ("auditory.roughness", lambda out: out.roughness),
        ("auditory.envelope", lambda out: out.envelope),
        ("toolbox.erb_fft.flatness", lambda out: out["erb_fft.flatness"]),
        ("toolbox.harmonic.f0", lambda out: out["harmonic.f0"]),
        ("cqt.coefficient_1", lambda out: out.coefficients[0]),
        ("cqt.coefficient_3", lambda out: out.coefficients[2] / out.coefficients[0]),
    ],
)
def test_at_an_analyser_s_own_rate_it_gives_that_analyser_s_output(name, own_output):
    of_set, _, own = name.partition(".")
    analyser, sound = everything().analysers[of_set], note(0.3, RATE)
    stage = analyser.stage_of(own) if of_set == "toolbox" else analyser
    layer = tt.FrameFeatures(RATE, features=name, frame_rate=stage.frame_rate)
    assert_near(layer(sound)[0], own_output(analyser(sound)), 1e-4)


@pytest.mark.parametrize("frame_rate", [25, 100, 500])
def test_events_lie_at_their_times(frame_rate):
    delays = {
        "auditory.envelope": 0,
        "toolbox.envelope.rms": 0,
        "toolbox.stft_power.energy": 0,
        "toolbox.erb_fft.energy": 0,
        "toolbox.erb_gammatone.energy": 0.004,  # of a causal gammatone at 1 kHz
        "toolbox.harmonic.energy": 0,
        "cqt.coefficient_1": 0,
    }
    layer, t = tt.FrameFeatures(RATE, features=list(delays), frame_rate=frame_rate), times(2, RATE)
    bumps = sum(torch.exp(-(((t - at) / 0.04) ** 2)) for at in (0.413, 1.587))
    curves = rows(layer, (bumps * torch.sin(2 * torch.pi * 1000 * t)).float())
    frame_times = layer.frame_times(len(t))
    for at, half in ((0.413, frame_times < 1), (1.587, frame_times > 1)):
        for name, delay in delays.items():
            middle = np.average(frame_times[half], weights=curves[name][half])
            assert middle == pytest.approx(at + delay, abs=0.001), name


def test_matlab_s_frames_which_start_at_their_times_are_centred():
    sound = torch.cat([tone(500, 0.3, RATE), tone(2000, 0.3, RATE)])
    options = {"toolbox": {"conventions": "matlab"}}
    layer = tt.FrameFeatures(RATE, features="*.zero_crossing_rate", options=options)
    assert layer(sound)[0, [0, 30, -1]].tolist() == pytest.approx([1000, 2500, 4000], rel=0.06)


def test_the_shares_tell_a_tone_from_a_click_and_from_noise_at_their_times():
    click = torch.cat([silence(0.2), 5 * torch.ones(1), silence(0.2)])
    sound = torch.cat([tone(1000, 0.5, RATE, ramp=0.02), click, 0.3 * torch.randn(RATE // 2)])
    shares = tt.FrameFeatures(RATE, sets="tract")(torch.cat([silence(0.2), sound]))
    assert shares[:, :10].max() < 1e-4
    assert shares[1, 35:55].min() > 0.9
    assert shares[0, 90] > 0.9
    assert shares[2, 125:150].mean() > 0.7
    assert 0 <= shares.min() <= shares.max() <= 1


def test_the_coefficients_average_to_the_summary():
    sound = torch.cat([silence(0.3), note(0.5, RATE), silence(0.3)])
    frames = tt.FrameFeatures(RATE, sets="cqt", frame_rate=125)(sound)
    means = (frames[0] * frames[1:]).sum(-1) / frames[0].sum()
    assert_near(means, tt.TimbreFeatures(RATE, features="cqt.*.mean")(sound), 0.01)


def test_the_pitch_starts_and_leaps_without_a_glide():
    layer = tt.FrameFeatures(RATE, features="*.f0")
    sound = torch.cat([silence(0.3), note(0.3, RATE, 220), note(0.3, RATE, 330)])
    pitch, own = layer(sound)[0], layer.analysers["toolbox"].harmonic(sound).f0
    assert pitch[[10, 45, 75]].tolist() == pytest.approx([0, 220, 330], abs=1)
    assert ((pitch[:, None] - own).abs() <= 0.02 * own).any(-1).all()


def test_the_pitch_has_its_derivative():
    layer, sound = tt.FrameFeatures(RATE, features="*.f0"), note(0.08, RATE).double()
    direction, step = 1e-3 * torch.randn_like(sound), torch.zeros(()).double().requires_grad_()
    assert gradcheck(lambda step: layer(sound + step * direction).sum(), step)


def test_every_feature_of_a_padded_item_is_what_it_is_alone():
    layer, sounds = everything(), [1e3 * note(0.5, RATE), note(0.213, RATE, 330), torch.randn(37)]
    batch, lengths = tt.collate(sounds)
    batch[torch.arange(batch.shape[-1]) >= lengths[:, None]] = torch.nan
    is_ratio = torch.tensor([feature.unit == "1" for feature in layer.descriptions])
    for together, sound, count in zip(
        layer(batch, lengths), sounds, layer.frame_lengths(lengths), strict=True
    ):
        alone = layer(sound)
        scales = alone.abs().amax(-1).maximum(0.02 * is_ratio)
        assert ((together[:, :count] - alone).abs().amax(-1) <= 1e-4 * scales).all()
        assert not together[:, count:].any()


def test_a_choice_gives_the_same_rows_in_its_order_for_less_work():
    chosen = ["toolbox.stft_power.spread", "toolbox.envelope.rms", "toolbox.stft_power.centroid"]
    layer, sound = tt.FrameFeatures(RATE, features=["tract.tonality", *chosen]), note(0.3, RATE)
    assert layer.names == (*chosen, "tract.tonality")
    assert list(layer.analysers) == ["toolbox", "tract"]
    whole = rows(everything(), sound)
    for name, row in rows(layer, sound).items():
        assert_near(row, whole[name], 1e-5, name)
    few = tt.FrameFeatures(RATE, features="toolbox.envelope.rms")
    with Work() as work:
        few(sound)
    assert not work.fft_sizes


def test_the_level_and_the_options_reach_the_analysers():
    def roughness(**arguments):
        layer = tt.FrameFeatures(RATE, features="*.roughness", **arguments)
        return layer(tone(1000, 0.6, RATE, rate=70, ramp=0.02))[0, 20:40].mean()

    assert roughness() == pytest.approx(1, abs=0.1)  # the definition of the asper
    assert roughness(full_scale_db=90) > 1.3 * roughness()
    assert roughness(options={"auditory": {"preset": "paper"}}) != roughness()


def test_all_that_the_features_depend_on_learns():
    layer = tt.FrameFeatures(RATE, trainable=True)
    loss_of({"frames": layer(note(0.3, RATE))}).backward()
    idle = {name for name, parameter in layer.named_parameters() if not parameter.grad.any()}
    assert {".".join(name.split(".")[1:3]) for name in idle} == {
        "auditory.inhibition",
        "toolbox.envelope",
        "toolbox.fast_envelope",
    }
    assert layer.state_dict().keys() <= tt.TimbreFeatures(RATE, trainable=True).state_dict().keys()


def test_a_later_set_joins_by_saying_what_it_has(monkeypatch):
    class Samples(Analyser):
        _frame_features = (tt.Feature("square", "amplitude²", "The squared samples"),)

        def __init__(self, sample_rate, *, trainable):
            super().__init__()
            self.grid = FrameGrid(sample_rate)

        def _curves(self, waveform, lengths, names):
            return [Curves(["square"], waveform.square()[:, None], self.grid)]

    monkeypatch.setitem(SETS, "samples", Samples)
    layer = tt.FrameFeatures(RATE, sets=["samples"])
    assert layer.names == ("samples.square",)
    assert layer(tone(1000, 0.2, RATE))[0].tolist() == pytest.approx([0.5] * 20, abs=0.01)
    assert tt.FrameFeatures(RATE).names == everything().names


def test_a_name_with_its_statistic_gets_a_hint():
    with pytest.raises(ValueError, match=r"did you mean 'toolbox\.stft_power\.centroid'"):
        tt.FrameFeatures(RATE, features="toolbox.stft_power.centroid.median")
