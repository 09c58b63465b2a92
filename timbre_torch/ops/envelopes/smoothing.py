"""A first-order low-pass filter, with no loop over frames."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.ops.basic.cutting import in_blocks, truncate
from timbre_torch.ops.running.modes import is_fixed, is_symbolic

_BLOCK = 32
# What has decayed by e to this power is forgotten: 260 dB, and clear of slow subnormal numbers.
_FORGOTTEN = 60.0


def smooth(values: Tensor, decay: Tensor, slowest: float, initial: Tensor | None = None) -> Tensor:
    """``y[t] = a * y[t - 1] + (1 - a) * x[t]`` with ``a = exp(-decay)``, on (item, channel, time).

    `decay` has shape (channel or 1,) and is never below `slowest`. `initial` is ``y[-1]``, of
    shape (item, channel), and by default zero.

    A matrix product filters each block from rest. What the blocks hand on obeys the same
    recursion, and is summed over spans that double.
    """
    length = values.shape[-1]
    size = _BLOCK if is_symbolic(length) else min(_BLOCK, int(length))
    steps, decay = (
        torch.arange(size, dtype=values.dtype, device=values.device),
        decay[:, None, None],
    )
    lags = steps - steps[:, None]
    responses = _faded(decay * lags.clamp_min(0)) * (lags >= 0) * _new_share(decay)
    blocks = in_blocks(values, size).transpose(0, 1)  # (channel, item, block, time)
    from_rest = matmul(blocks.flatten(1, 2), responses).view(blocks.shape).transpose(0, 1)

    count = from_rest.shape[-2]
    first = values.new_zeros(*values.shape[:2], 1) if initial is None else initial[..., None]
    carried = truncate(torch.cat([first, from_rest[..., -1]], -1), count)
    for doubling in range(max(0, math.ceil(math.log2(_FORGOTTEN / (slowest * size))))):
        span = 1 << doubling
        if is_fixed(length) and span >= count:
            break
        earlier = truncate(F.pad(carried, (span, 0)), count)
        carried = carried.addcmul(earlier, _faded(decay[..., 0] * (size * span)))
    whole = from_rest.addcmul(carried[..., None], _faded(decay * (steps + 1)))
    return truncate(whole.flatten(2), length)


def _faded(exponent: Tensor) -> Tensor:
    return torch.exp(-exponent.clamp_max(_FORGOTTEN)) * (exponent < _FORGOTTEN)


def _new_share(decay: Tensor) -> Tensor:
    """``1 - exp(-decay)``, exact for a slow decay too. ONNX has no exact ``expm1``."""
    tangent = torch.tanh(decay / 2)
    return 2 * tangent / (1 + tangent)
