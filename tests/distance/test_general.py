"""What the general preset adds. test_model.py has the properties that both presets share."""

import math
from itertools import pairwise

import numpy as np
import pytest
import torch
import torch.nn.functional as F

import timbre_torch as tt
from tests.helpers import note, times, tone
from tests.reference import distance as reference
from timbre_torch.dsp.scales import erb_to_hz, hz_to_erb

RATE = 8000
distance = tt.TimbreDistance(RATE, preset="general")
NOISE = torch.randn(3 * RATE, generator=torch.Generator().manual_seed(0))


def test_components_follow_their_definitions():
    sounds = [note(0.7, 32000).double(), tone(700, 1.6, 32000, rate=6, ramp=0.2).double()]
    centers = erb_to_hz(hz_to_erb(50.0) + np.arange(113) / 3)
    bank = {"n_channels": 113, "max_frequency": centers[-1], "filter_scale": 3}
    frames = {"frame_rate": 200, "window": 0.03, "compression": "power", "exponent": 1}
    power = tt.Cochleagram(32000, **bank, **frames).double()
    margin = math.ceil(32000 * power.context.before)
    a, b = (
        reference.general_profiles(power(F.pad(x, (margin, margin))).numpy(), centers)
        for x in sounds
    )
    layer = tt.TimbreDistance(32000, preset="general").double()
    expected = {name: w * np.linalg.norm(a[name] - b[name]) for name, w in layer.weights.items()}
    parts = {name: float(part) for name, part in layer.components(*sounds).items()}
    assert parts == pytest.approx(expected, rel=1e-4)


def harmonic(*, tilt=1.0, attack=0.01, decay=10.0, vibrato=0.0, rate=RATE):
    t, numbers = times(1, rate), torch.arange(1, 11)[:, None]
    phase = 2 * math.pi * 300 * t + vibrato * 300 / 6 * (2 * math.pi * 6 * t).sin()
    shape = -(-t / attack).expm1() * (-t / decay).exp() * ((1 - t) / 0.05).clamp(max=1)
    return (shape * ((numbers * phase).sin() / numbers**tilt).sum(0)).float()


SERIES = {
    "onset": [harmonic() + g * NOISE[:RATE] * (times(1, RATE) < 0.04) for g in (0, 0.01, 0.1, 0.5)],
    "spectrum": [harmonic(tilt=tilt) for tilt in (0.5, 1, 1.5, 2, 3)],
    "partials": [harmonic() + g * tone(450, 1, RATE, ramp=0.05) for g in (0, 0.01, 0.1, 0.5)],
    "tonality": [harmonic() + g * NOISE[:RATE] for g in (0, 0.01, 0.03, 0.1, 0.3)],
    "envelope": [harmonic(decay=decay) for decay in (0.03, 0.1, 0.3, 1)],
    "attack": [harmonic(attack=attack) for attack in (0.005, 0.03, 0.1, 0.3)],
    "sustain": [harmonic(decay=decay) for decay in (0.03, 0.1, 0.3, 1)],
    "fluctuation": [harmonic(vibrato=depth) for depth in (0, 0.01, 0.02, 0.05)],
}


@pytest.mark.parametrize("name", distance.weights)
def test_a_component_grows_steadily_with_what_it_names(name):
    first, *others = SERIES[name]
    parts = distance.components(first, torch.stack(others))[name]
    assert all(near < far for near, far in pairwise([0, *parts]))


def test_it_hears_the_order_of_events():
    low, high = (tone(frequency, 0.5, RATE, ramp=0.02) for frequency in (400, 2000))
    assert distance(torch.cat([low, high]), torch.cat([high, low])) > 0.5


def test_hiss_round_a_sound_is_no_part_of_it():
    sound = F.pad(harmonic(decay=0.3), (RATE, RATE))
    assert distance(sound, sound + 3e-4 * NOISE) < 0.05
    parts = distance.components(sound, sound + 0.01 * NOISE)
    assert max(parts[name] for name in ("attack", "sustain", "envelope")) < 0.02


@pytest.mark.parametrize("rate", [11025, 48000, 192000])
def test_the_sample_rate_does_not_count(rate):
    def parts(rate):
        sounds = harmonic(rate=rate), harmonic(tilt=2, attack=0.1, vibrato=0.02, rate=rate)
        components = tt.TimbreDistance(rate, preset="general").components(*sounds)
        return [*map(float, components.values())]

    assert parts(rate) == pytest.approx(parts(RATE), abs=0.01)


@pytest.mark.slow
def test_the_gradient_leads_to_the_tilt_attack_and_decay_of_a_target():
    def sound(settings):
        return harmonic(**dict(zip(("tilt", "attack", "decay"), settings, strict=True)))

    wanted = torch.tensor([2.0, 0.08, 0.2])
    target, logs = sound(wanted), torch.tensor([0.7, 0.01, 1.0]).log().requires_grad_()
    optimiser = torch.optim.Adam([logs], lr=0.15, betas=(0.8, 0.9))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 80)
    for _ in range(80):
        optimiser.zero_grad()
        distance(sound(logs.exp()), target).backward()
        optimiser.step()
        schedule.step()
    assert logs.exp().tolist() == pytest.approx(wanted.tolist(), rel=0.1)
