"""The largest value near each point of time."""

from operator import index

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.ops.basic.cutting import in_blocks, truncate
from timbre_torch.ops.running.modes import is_fixed, is_for_onnx


def running_max(values: Tensor, span: int | None) -> Tensor:
    """The maximum within `span` samples either way, of values (..., time) that are not negative.

    None spans the whole signal. Where every window holds the whole, the time axis has size 1.
    """
    length = values.shape[-1]
    if span is None or (is_fixed(length) and length <= span + 1):
        return values.amax(-1, keepdim=True)
    span = index(span)  # a compiler would keep it as a symbol, and drown in algebra
    padded, width = F.pad(values, (span, span)), 2 * span + 1
    if is_for_onnx():  # which has no cumulative maximum
        covered = 1
        while step := min(covered, width - covered):
            covered += step
            size = length + width - covered
            padded = torch.maximum(padded.narrow(-1, 0, size), padded.narrow(-1, step, size))
        return padded
    # Each window is the end of one block and the start of the next.
    blocks = in_blocks(padded, width)
    ends, starts = blocks.flip(-1).cummax(-1).values.flip(-1), blocks.cummax(-1).values
    earlier = truncate(ends.flatten(-2), length)
    later = truncate(starts.flatten(-2).roll(1 - width, -1), length)
    # The backward pass of `maximum` takes five times as many steps.
    return torch.where(earlier < later, later, earlier)
