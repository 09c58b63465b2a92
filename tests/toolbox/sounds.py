"""Sounds with known answers, and a short way to measure them."""

import math
from functools import cache

import torch

from tests.helpers import times
from timbre_torch.toolbox.model import TimbreToolbox

RATE = 22050


@cache
def toolbox(rate=RATE, conventions="paper"):
    return TimbreToolbox(rate, conventions=conventions)


def measure(sound, name, rate=RATE, **options):
    return toolbox(rate).summary(sound.float(), names=[name], **options).item()


def harmonics(f0, amplitudes, duration=0.6, rate=RATE, stiffness=0.0):
    t = times(duration, rate)
    return sum(
        amplitude * torch.sin(2 * math.pi * f0 * h * math.sqrt(1 + stiffness * h * h) * t + h * h)
        for h, amplitude in enumerate(amplitudes, start=1)
    )
