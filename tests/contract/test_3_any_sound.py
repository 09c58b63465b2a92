import math

import pytest
import torch

from tests.contract.case import loss_of
from tests.contract.layers import every_layer, every_learner
from tests.helpers import note, tone
from tests.tiers import quick_for


def awkward_sounds(rate):
    length = rate // 4
    impulse = torch.zeros(length)
    impulse[length // 3] = 1
    return {
        "silence": torch.zeros(length),
        "tone, then silence": torch.cat([tone(440, 0.1, rate), torch.zeros(rate)]),
        "impulse": impulse,
        "DC": torch.ones(length),
        "noise at 1e-7": 1e-7 * torch.randn(length),
        "noise at 1e-20": 1e-20 * torch.randn(length),
        "square": tone(100, 0.25, rate).sign(),
        "unscaled 32-bit samples": 2.0**31 * note(0.25, rate),
    }


def assert_finite_with_gradients(case, layer, sound):
    signal = case.feed(sound).clone().requires_grad_()
    outputs = case.run(layer, signal)
    for name, output in outputs.items():
        assert output.isfinite().all(), name
    layer.zero_grad()
    loss_of(outputs).backward()
    for name, leaf in [("input", signal), *layer.named_parameters()]:
        assert leaf.grad.isfinite().all(), f"gradient of {name}"


@every_layer
@pytest.mark.parametrize(
    "sound", quick_for(["silence", "tone, then silence", "DC"], awkward_sounds(8000))
)
def test_awkward_sounds(case, sound):
    assert_finite_with_gradients(case, case.shared(), awkward_sounds(case.rate)[sound])


@pytest.mark.slow
@every_learner
@pytest.mark.parametrize("sound", awkward_sounds(8000))
def test_awkward_sounds_in_training(case, sound):
    assert_finite_with_gradients(case, case.build(trainable=True), awkward_sounds(case.rate)[sound])


@every_layer
@pytest.mark.parametrize("length", quick_for([1], [1, 2, 3, 4, 5, 10, 11, 37, 101]))
def test_every_length_from_one_sample(case, length):
    assert_finite_with_gradients(case, case.shared(), torch.randn(length))


@every_layer
@pytest.mark.parametrize(
    "rate", quick_for([44100], [8000, 11025, 22050, 44100, 44101, 48000, 96000, 192000])
)
def test_every_rate(case, rate):
    layer = case.build(rate)
    assert_finite_with_gradients(case, layer, note(0.05, rate))
    if hasattr(layer, "center_frequencies"):
        assert layer.center_frequencies.max() <= rate / 2


@every_layer
@pytest.mark.parametrize("gain", quick_for([1e-4], [1e-4, 1e-2, 1e2]))
def test_gain_acts_as_documented(case, gain):
    layer = case.shared()
    signal = case.feed(torch.cat([note(0.3, case.rate), torch.zeros(case.rate // 2)]))
    follower = layer if case.floor is None else case.build(floor=case.floor * gain**2)
    scaled = case.run(follower, gain * signal)
    undone = {
        name: output - 20 * math.log10(gain) * case.gain[name]
        if name in case.levels
        else output / gain ** case.gain[name]
        for name, output in scaled.items()
    }
    case.assert_same(undone, case.run(layer, signal), 1e-4)
