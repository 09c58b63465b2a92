import math
from functools import partial

import numpy as np
import pytest
import torch
from scipy.signal import hilbert
from scipy.special import jv

from tests.helpers import assert_near
from timbre_torch import studies

STIMULI = {
    "am_tone": (studies.am_tone, {"carrier": 1000, "rate": 70, "depth": 0.5}),
    "fm_tone": (studies.fm_tone, {"carrier": 1000, "rate": 70, "deviation": 100}),
    "am_noise": (studies.am_noise, {"rate": 70, "depth": 0.5}),
    "beating_pair": (studies.beating_pair, {"first": 1000, "second": 1070}),
    "pseudo_am_tone": (studies.pseudo_am_tone, {"carrier": 1000, "rate": 70, "phase": 0.5}),
    "sawtooth_am_tone": (
        partial(studies.sawtooth_am_tone, shape="fast_rise"),
        {"carrier": 2500, "rate": 70, "depth": 0.5},
    ),
}
every_stimulus = pytest.mark.parametrize(("make", "values"), STIMULI.values(), ids=STIMULI)


def lines(sound, frequencies):
    """Complex amplitudes in a sound of 1 s, over that at the first frequency."""
    spectrum = torch.fft.rfft(sound.double())[frequencies]
    return spectrum / spectrum[0]


@every_stimulus
def test_level_and_ramps(make, values):
    steady = make(16000, **values, ramp=0, level_db=80)
    assert (steady.shape, steady.dtype) == ((16000,), torch.float32)
    assert 20 * math.log10(steady.square().mean().sqrt() / 20e-6) == pytest.approx(80, abs=1e-3)
    window = np.concatenate([np.hanning(1601)[:800], np.ones(14400), np.hanning(1601)[800:-1]])
    assert_near(make(16000, **values, level_db=80), steady * torch.from_numpy(window), 1e-6)


@pytest.mark.slow
@every_stimulus
def test_every_parameter_is_batched_and_differentiable(make, values):
    for name, value in {**values, "level_db": 60}.items():

        def sound(parameter, name=name):
            return make(16000, **{**values, name: parameter}, duration=0.01, ramp=0.002)

        batch = torch.tensor([[value], [0.6 * value]], dtype=torch.float64, requires_grad=True)
        assert sound(batch).shape == (2, 1, 160)
        assert_near(sound(batch)[1, 0], sound(0.6 * value), 1e-6)
        assert torch.autograd.gradcheck(sound, batch, atol=1e-8)


def test_am_sidebands():
    sound = studies.am_tone(8000, carrier=1000, rate=70, depth=0.6, ramp=0)
    assert lines(sound, [1000, 930, 1070, 1140]).abs().tolist() == pytest.approx(
        [1, 0.3, 0.3, 0], abs=1e-6
    )


def test_fm_sidebands_are_bessel_functions():
    sound = studies.fm_tone(8000, carrier=1000, rate=50, deviation=75, ramp=0)
    assert_near(lines(sound, [1000, 1050, 1100, 1150]).abs(), jv(range(4), 1.5) / jv(0, 1.5), 1e-5)


def test_am_noise_is_seeded_and_modulated():
    sound = studies.am_noise(44100, rate=40, seed=1, ramp=0)
    assert torch.equal(sound, studies.am_noise(44100, rate=40, seed=1, ramp=0))
    assert not torch.equal(sound, studies.am_noise(44100, rate=40, seed=2, ramp=0))
    assert lines(sound.abs(), [0, 40]).abs()[1] == pytest.approx(0.5, abs=0.01)


def test_a_beating_pair_has_two_equal_lines():
    sound = studies.beating_pair(8000, first=440, second=466, ramp=0)
    assert lines(sound, [440, 466, 414]).abs().tolist() == pytest.approx([1, 1, 0], abs=1e-6)


def test_pseudo_am_shifts_only_the_middle_line():
    sound = studies.pseudo_am_tone(8000, carrier=1000, rate=70, phase=0.7, ramp=0)
    assert_near(lines(sound, [930, 1070, 1000]), np.array([1, 1, 2 * np.exp(0.7j)]), 1e-5)


@pytest.mark.parametrize(("shape", "sign"), [("fast_rise", -1), ("slow_rise", 1)])
@pytest.mark.parametrize(("carrier", "harmonics"), [(2500, 2), (5000, 4), (10000, 7)])
def test_sawtooth_envelopes_are_eq_23(shape, sign, carrier, harmonics):
    sound = studies.sawtooth_am_tone(
        44100, carrier=carrier, rate=70, depth=0.8, shape=shape, ramp=0
    )
    envelope = np.abs(hilbert(sound.double().numpy()))
    phase = 2 * np.pi * 70 * np.arange(44100) / 44100
    e = sum(np.cos(i * phase + sign * np.pi / 2) / i for i in range(1, harmonics + 1))
    assert_near(envelope / envelope.mean(), 1 + 0.8 * e / e.max(), 1e-3)
    assert ((np.diff(envelope) > 0).mean() < 0.5) == (shape == "fast_rise")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"carrier": 3990}, r"carrier \+ rate must stay below Nyquist"),
        ({"rate": -1}, "rate must be finite and not negative"),
        ({"depth": float("nan")}, "depth must be finite"),
        ({"duration": 0.05}, "ramp must be a number from 0 to 0.025"),
        ({"carrier": [1, 2], "rate": [1, 2, 3]}, r"do not broadcast: carrier \(2,\), rate \(3,\)"),
    ],
)
def test_bad_parameters_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        studies.am_tone(8000, **{"carrier": 1000, "rate": 70, **arguments})
