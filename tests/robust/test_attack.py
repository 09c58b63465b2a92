import math

import pytest
import torch
import torch.nn.functional as F

import timbre_torch as tt
from tests.helpers import times, tone

RATE = 8000
NAMES = ["toolbox.envelope.attack", "toolbox.envelope.attack_slope", "auditory.log_attack_time"]


def attack(envelope, robust=True):
    sound = F.pad(envelope * tone(700, len(envelope) / RATE, RATE), (900, 900))
    return tt.TimbreFeatures(RATE, features=NAMES[:1], robust=robust)(sound).item()


@pytest.mark.parametrize("decay", [0, 4])
@pytest.mark.parametrize("rise", [0.02, 0.1, 0.4, 1.0])
def test_a_straight_rise_is_timed_from_a_tenth_to_its_top(rise, decay):
    t = times(1.5, RATE)
    envelope = (t / rise).clamp_max(1) * torch.exp(-decay * (t - rise).relu())
    assert attack(envelope) == pytest.approx(0.9 * rise, rel=0.07)


@pytest.mark.parametrize("rise", [0.05, 0.3])
def test_a_raised_cosine_takes_about_its_time_from_10_to_90_percent(rise):
    envelope = torch.sin(math.pi / 2 * (times(1.5, RATE) / rise).clamp_max(1)).square()
    assert attack(envelope) == pytest.approx(0.59 * rise, rel=0.15)


def test_a_later_swell_is_no_part_of_the_attack():
    t = times(3, RATE)
    envelope = (t / 0.05).clamp_max(1) * 10 ** (t / 20)  # 3 dB in all
    assert attack(envelope) == pytest.approx(0.045, rel=0.1)
    assert attack(envelope * (t / 3 + 0.5), robust=False) > 1


def test_the_slope_and_the_auditory_attack_follow_the_same_rise():
    sound = (times(1, RATE) / 0.3).clamp_max(1) * tone(700, 1, RATE)
    auditory, _, slope = tt.TimbreFeatures(RATE, features=NAMES, robust=True)(sound).tolist()
    assert slope == pytest.approx(1 / 0.3, rel=0.05)
    assert 10**auditory == pytest.approx(0.27, rel=0.1)


def test_following_the_gradient_lengthens_the_attack():
    layer = tt.TimbreFeatures(RATE, features=NAMES[:1], robust=True)
    sound = ((times(0.5, RATE) / 0.05).clamp_max(1) * tone(700, 0.5, RATE)).requires_grad_()
    before = layer(sound)
    (gradient,) = torch.autograd.grad(before, sound)
    assert layer(sound + 0.05 * gradient / gradient.abs().max()) > 1.02 * before
