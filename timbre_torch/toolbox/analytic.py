"""The squared modulus of the analytic signal, by linear convolution."""

import torch
from torch import Tensor

from timbre_torch.core.arithmetic import squared_modulus
from timbre_torch.core.filtering import EDGE_REACH, FilterPlan, Filters, edge_taper
from timbre_torch.core.frames import FrameGrid


def linear_power(signal: Tensor, lengths: Tensor | None, sample_rate: float) -> Tensor:
    """(item, time) to the same, leaving out the 20 Hz nearest to 0 Hz and to Nyquist."""

    def gains(frequencies: Tensor, _: slice) -> Tensor:
        return edge_taper(torch.minimum(frequencies, sample_rate / 2 - frequencies))[None]

    band = Filters(gains, ((0, sample_rate / 2),), (EDGE_REACH, EDGE_REACH))
    return FilterPlan(band, FrameGrid(sample_rate), signal)(signal, lengths, squared_modulus)[:, 0]
