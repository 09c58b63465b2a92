"""Where a definition takes a hard decision, following the gradient must move the exact value."""

from functools import partial

import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck

from tests.helpers import times
from tests.toolbox.sounds import harmonics, toolbox
from timbre_torch import toolbox as descriptors
from timbre_torch.ops.basic.quantiles import smooth_quantiles
from timbre_torch.ops.spectra.descriptors import smooth_rolloff
from timbre_torch.ops.spectra.waveform import expected_crossings
from timbre_torch.toolbox import catalogue
from timbre_torch.toolbox.pitch.swipe import SwipePitch

RATE = 8000
HARD = [
    *catalogue.GLOBAL,
    "signal.zero_crossing_rate.median",
    "stft_power.rolloff.median",
    "erb_fft.rolloff.median",
    "stft_power.centroid.median",
    "stft_power.centroid.iqr",
]
HARMONIC = ["harmonic.f0.median", "harmonic.inharmonicity.median", "harmonic.rolloff.median"]


def start():
    t = times(0.7, RATE)
    shape = (t / 0.08).clamp_max(1) * torch.exp(-5 * t) * (1 + 0.1 * torch.sin(40 * t))
    sound = harmonics(220, [1 / h for h in range(1, 13)], 0.7, RATE)
    return shape * (sound + 0.1 * torch.randn(len(t)))


def assert_follows(measure):
    """Small steps up and down the gradient end above and below the start."""
    origin = start()
    with torch.no_grad():
        before = measure(origin)
    for sign in (1, -1):
        sound = origin.clone().requires_grad_()
        assert measure(sound) == before, "asking for a gradient changed the value"
        for step in range(100):
            value = measure(sound)
            if step >= 8 and value != before:  # a stepped value may need longer
                break
            (gradient,) = torch.autograd.grad(value, sound)
            sound = sound + sign * 0.002 * origin.norm() * gradient / gradient.norm()
        assert sign * (measure(sound) - before) > 0


@pytest.mark.parametrize(
    ("conventions", "name"),
    [
        *(("paper", name) for name in HARD + HARMONIC),
        *(("matlab", n) for n in catalogue.GLOBAL),
    ],
)
@pytest.mark.slow
def test_following_the_gradient_moves_the_exact_value(conventions, name):
    assert_follows(partial(toolbox(RATE, conventions).summary, names=[name]))


def test_following_the_gradient_moves_the_tracker_s_pitch():
    tracker = SwipePitch(RATE)
    assert_follows(lambda sound: descriptors.median(tracker(sound).f0))


@pytest.mark.parametrize(
    "stand_in",
    [
        partial(smooth_rolloff, axis=torch.arange(12.0), share=0.95),
        partial(
            smooth_quantiles,
            count=torch.tensor([[12], [5]]),
            shares=torch.tensor([0.25, 0.5], dtype=torch.float64),
        ),
        expected_crossings,
    ],
)
def test_the_stand_ins_have_true_derivatives(stand_in):
    values = torch.rand(2, 12, dtype=torch.float64, requires_grad=True)
    assert gradcheck(stand_in, values)
    assert gradgradcheck(stand_in, values)


@pytest.mark.parametrize("name", ["modulation_frequency", "modulation_amplitude"])
def test_the_tremolo_has_true_derivatives(name):
    """The contract's sounds are too short to have one."""
    t = times(1, 50)
    envelope = (torch.exp(-t) * (1 + 0.2 * torch.cos(27 * t))).requires_grad_()
    measure = partial(getattr(descriptors, name), frame_rate=50)
    assert measure(envelope) > 0
    assert gradcheck(measure, envelope)
    assert gradgradcheck(measure, envelope, fast_mode=True)
