"""From the power in each channel to compressed, inhibited envelopes and their frames."""

import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import nonzero
from timbre_torch.ops.basic.maxima import running_max
from timbre_torch.ops.envelopes.averaging import hann_average
from timbre_torch.ops.envelopes.compression import gated_root
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.modes import wants_gradient
from timbre_torch.ops.running.tiles import by_items, by_tiles

# 100 dB below the peak nearby. Lower, and the root of float32 rounding noise would show.
FLOOR = 1e-5


@fused("hair_cells")
def compress(power: Tensor, exponent: Tensor | float, span: int | None) -> Tensor:
    """``sqrt(power) ** exponent``. It may overwrite `power`.

    It fades at `FLOOR` of the peak over all channels and `span` samples either way, or all time.
    """
    loudest = nonzero(running_max(_over_channels(power), span))
    return _compress(power, loudest, exponent=exponent)


def _over_channels(power: Tensor) -> Tensor:
    """The maximum. The backward pass of `amax` would take three passes over the whole."""
    return power.max(1, keepdim=True).values if wants_gradient(power) else power.amax(1, True)


@by_tiles(in_place=True)
def _compress(power: Tensor, loudest: Tensor, *, exponent: Tensor | float) -> Tensor:
    return gated_root(power, exponent, FLOOR, loudest)


@fused("hair_cells")
@by_tiles(dim=2)
def inhibit(envelopes: Tensor, *, weights: tuple[Tensor, Tensor]) -> Tensor:
    """Subtract the channels below and above, each by its weights (channel, 1), and rectify."""
    padded = F.pad(envelopes, (0, 0, 1, 1))
    inhibited = envelopes.addcmul(weights[0], padded[:, :-2], value=-1)
    return inhibited.addcmul(weights[1], padded[:, 2:], value=-1).relu()


@fused("hair_cells")
def inhibited_total(envelopes: Tensor, weights: tuple[Tensor, Tensor]) -> Tensor:
    """(item, channel): the sum of `inhibit` over time."""
    return inhibit(envelopes, weights=weights).sum(-1)


@fused("hair_cells")
@by_items()
def envelope_frames(
    power: Tensor,
    *,
    exponent: Tensor | float,
    span: int | None,
    inhibition: tuple[Tensor, Tensor] | None,
    hop: int,
) -> Tensor:
    """`compress`, `inhibit` and `hann_average` in a row. It may overwrite `power`."""
    if inhibition is not None and wants_gradient(*inhibition) and not wants_gradient(power):
        power = power.clone()  # the kernel's backward pass reads it again
    envelopes = compress(power, exponent, span)
    if inhibition is not None:
        envelopes = inhibit(envelopes, weights=inhibition)
    return hann_average(envelopes, hop)
