"""The power in the third-octave bands of a sound at 48 kHz."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from timbre_torch.core.precision import Array
from timbre_torch.ops.basic.cutting import cut
from timbre_torch.ops.loudness.systems import System, filter_recursively
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.tiles import by_items

HOP = 24
SECTIONS = 3


class PowerBank(NamedTuple):
    """Band-passes and the low-passes that smooth their squares, each in two forms."""

    coefficients: Tensor
    """(coefficient, band), as `bank_coefficients` gives them."""
    band_pass: System
    low_pass: System


def bank_coefficients(gains: Array, denominators: Array, poles: Array) -> Array:
    """(coefficient, band): three for each section, then the gain and the low-passes' step.

    A section is ``(1 - z⁻²) / (1 + a₁ z⁻¹ + a₂ z⁻²)``, with `denominators` (section, 2, band). It
    runs as a state-variable filter, because float32 cannot hold a biquad's poles at 25 Hz.
    """
    a1, a2 = denominators[:, 0], denominators[:, 1]
    tuning, keep = np.sqrt((1 + a1 + a2) / (1 - a1 + a2)), (1 - a1 + a2) / 4
    sections = np.stack([2 * (1 - keep), keep * tuning, 2 * tuning], 1)
    return np.vstack([*sections, gains / (keep * tuning).prod(0), 1 - poles])


def bank_steps(coefficients: Array) -> tuple[Array, Array]:
    """One sample of the band-passes and of the low-passes, as `system_tables` takes it."""
    *sections, gain, rate = coefficients[..., None]
    *states, signal = np.eye(2 * SECTIONS + 1)
    after = []
    for index in range(SECTIONS):
        loss, drive, turn = sections[3 * index : 3 * index + 3]
        first, second = states[2 * index : 2 * index + 2]
        signal = first - loss / 2 * first + drive * (signal - second)
        after += [2 * signal - first, second + turn * signal]
    band_pass = np.stack([*after, gain * signal], -1)

    *states, signal = np.eye(SECTIONS + 1)
    after = []
    for state in states:
        signal = state + rate * (signal - state)
        after.append(signal)
    return band_pass, np.stack([*after, signal], -1)


@fused("loudness.bands")
@by_items(lambda signal, bank, **_: signal.shape[-1] * bank.coefficients.shape[-1])
def band_powers(signal: Tensor, *, bank: PowerBank) -> tuple[Tensor, Tensor]:
    """(item, time) to two powers (item, band, frame), with a frame at each `HOP`-th sample.

    The first is smoothed by the low-passes. The second is the mean over the hop up to that sample.
    """
    squares = torch.square(filter_recursively(signal[:, None], bank.band_pass))
    smoothed = filter_recursively(squares, bank.low_pass, HOP)
    return smoothed, cut(squares, HOP, HOP, HOP - 1, smoothed.shape[-1]).mean(-1)
