"""Sound pressure level."""

import math

from torch import Tensor

from timbre_torch.core.lengths import time_mean, zero_padding
from timbre_torch.dsp.arithmetic import nonzero, peak
from timbre_torch.ops.basic.elementwise import sum_of_squares
from timbre_torch.ops.envelopes.averaging import hann_average

PASCAL_DB = 20 * math.log10(1 / 20e-6)
_HOP = 0.1


def active_level(waveform: Tensor, lengths: Tensor | None, sample_rate: float) -> Tensor:
    """The level of each item (item, time) while it sounds, in dB relative to an RMS of 1.

    Powers under windows of 200 ms are averaged with themselves as weights. A steady sound gets its
    RMS level, and silence round a sound does not lower it. A DC offset does not count.
    Silence alone reads 0 dB.
    """
    waveform = zero_padding(waveform - time_mean(waveform, lengths)[:, None], lengths)
    hop = round(_HOP * sample_rate)
    loudest = peak(waveform.abs())
    squares = (waveform / loudest).square()
    powers = hann_average(squares[:, None], hop, (squares.shape[-1] + hop - 1) // hop + 1)[:, 0]
    power = nonzero(sum_of_squares(powers)) / nonzero(powers.sum(-1))
    return 10 * power.log10() + 20 * loudest[:, 0].log10()
