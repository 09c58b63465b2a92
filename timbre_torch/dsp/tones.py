"""What calibration tones and experimental stimuli have in common."""

import math

import torch
from torch import Tensor


def ramps(times: Tensor, duration: Tensor | float, ramp: float) -> Tensor:
    """A gain that rises and falls along raised cosines, each as long as `ramp`."""
    if ramp == 0:
        return torch.ones_like(times)
    progress = (torch.minimum(times, duration - times) / ramp).clamp(0, 1)
    return torch.sin(math.pi / 2 * progress).square()


def modulate(carrier: Tensor, times: Tensor, rate: Tensor | float, depth: Tensor | float) -> Tensor:
    """Sinusoidal amplitude modulation."""
    return (1 + depth * torch.sin(2 * math.pi * rate * times)) * carrier
