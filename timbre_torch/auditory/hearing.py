"""What roughness and fluctuation strength both assume of the listener."""

import math

import numpy as np

from timbre_torch.auditory.erblet import PAPER_STEP, erblet_width
from timbre_torch.core.precision import Array
from timbre_torch.dsp.scales import erb_width


def threshold_db(frequencies: Array) -> Array:
    """The threshold in quiet in dB SPL, by Terhardt's approximation, and at most 90."""
    khz = frequencies / 1000
    level = 3.64 * khz**-0.8 - 6.5 * np.exp(-0.6 * (khz - 3.3) ** 2) + 1e-3 * khz**4
    capped: Array = np.minimum(level, 90)
    return capped


def summed_power_gain(filters_per_erb: float) -> float:
    """The sum over a bank of ERBlets of their squared gains, which is the same at any frequency."""
    return erblet_width(0.0) / erb_width(0.0) / math.sqrt(2) * filters_per_erb / (2 * PAPER_STEP)


def hann_window(reach: int) -> Array:
    """Weights that add up to 1, for so many steps to either side."""
    window: Array = np.hanning(2 * reach + 3)[1:-1] / (reach + 1)
    return window
