"""The largest value near each point of time."""

from operator import index

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.ops.running.modes import is_symbolic


def running_max(values: Tensor, span: int | None) -> Tensor:
    """The maximum within `span` samples either way, of values (..., time) that are not negative.

    None spans the whole signal. Where every window holds the whole, the time axis has size 1.
    """
    length = values.shape[-1]
    is_known = not is_symbolic(length) and not torch.is_tensor(length)
    if span is None or (is_known and length <= span + 1):
        return values.amax(-1, keepdim=True)
    span = index(span)  # a compiler would keep it as a symbol, and drown in algebra
    maxima, covered = F.pad(values, (span, span)), 1
    while step := min(covered, 2 * span + 1 - covered):
        covered += step
        size = length + 2 * span + 1 - covered
        maxima = torch.maximum(maxima.narrow(-1, 0, size), maxima.narrow(-1, step, size))
    return maxima
