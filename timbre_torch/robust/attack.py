"""The attack of a note whose level goes on changing.

On a bowed or blown note the envelope's peak may come at any time, and a faint swell moves it by
seconds. So the attack ends at the level where the rise slows down, judged against the time it took.
"""

from typing import NamedTuple

from torch import Tensor

from timbre_torch.dsp.arithmetic import peak, smooth_step, weighted_mean
from timbre_torch.dsp.decisions import highest_yet, indices

# The rise is over once it is slower than this power of the time: 1.8 dB as the time doubles.
_SLOWEST_RISE = 0.3
_SHARPNESS = 24  # of the soft maximum that finds that point
_HEAD_START = 0.01  # seconds, which keep a click at the onset from ending the attack
# Times are means over the crossings of these bands, as shares of the level that ends the attack.
_FOOT, _SHOULDER = (0.0, 0.2), (0.6, 1.0)


class Rise(NamedTuple):
    """Each has shape (item, 1). A straight rise runs from a tenth of its height to its top."""

    start: Tensor
    """In frames."""
    end: Tensor
    slope: Tensor
    """In peaks a frame."""


def find_rise(curve: Tensor, frame_rate: float) -> Rise:
    """In envelopes (item, frame) that start at the sound's onset and peak at 1."""
    curve, elapsed = curve.clamp_min(0), indices(curve) / frame_rate + _HEAD_START
    reached, merit = highest_yet(curve), curve * elapsed**-_SLOWEST_RISE
    # The clamp keeps the power clear of slow subnormal numbers.
    level = weighted_mean(reached, (merit / peak(merit)).clamp_min(0.1) ** _SHARPNESS / elapsed)
    foot, shoulder = (_mean_crossing(reached / peak(level), *band) for band in (_FOOT, _SHOULDER))
    low, high = sum(_FOOT) / 2, sum(_SHOULDER) / 2
    frames = (shoulder - foot).clamp_min(1e-3) / (high - low)
    return Rise(foot, foot + (1 - low) * frames, level / frames)


def _mean_crossing(rising: Tensor, low: float, high: float) -> Tensor:
    """Where (item, 1) a curve that never falls passes the levels in a band; 0 if it stays 0."""
    short = smooth_step((high - rising) / (high - low))
    return (short.sum(-1, keepdim=True) - 0.5) * (rising[:, -1:] > 0)
