"""The largest value near each point of time."""

from operator import index

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.ops.basic.cutting import cut, pieces_for, truncate
from timbre_torch.ops.running.modes import is_fixed, is_for_onnx


def running_max(values: Tensor, span: int | None) -> Tensor:
    """The maximum within `span` samples either way, of values (..., time) that are not negative.

    None spans the whole signal. Where every window holds the whole, the time axis has size 1.
    """
    length = values.shape[-1]
    if span is None or (is_fixed(length) and length <= span + 1):
        return values.amax(-1, keepdim=True)
    span = index(span)  # a compiler would keep it as a symbol, and drown in algebra
    width = 2 * span + 1
    if is_for_onnx():  # which has no cumulative maximum
        padded, covered = F.pad(values, (span, span)), 1
        while step := min(covered, width - covered):
            covered += step
            size = length + width - covered
            padded = torch.maximum(padded.narrow(-1, 0, size), padded.narrow(-1, step, size))
        return padded
    # Each of a piece's windows holds its middle sample, from which maxima run both ways.
    pieces = cut(values, 2 * width - 1, width, span, pieces_for(length, width))
    earlier = pieces[..., :width].flip(-1).cummax(-1).values.flip(-1)
    later = pieces[..., width - 1 :].cummax(-1).values
    # The backward pass of `maximum` takes five times as many steps.
    return truncate(torch.where(earlier < later, later, earlier).flatten(-2), length)
