"""The statistics of a descriptor over time (section III-E), over valid frames only.

The values are exact. Their true gradient would reach one or two frames, which then only change
places with their neighbours in rank. So the gradient is that of smoothed quantiles.
"""

from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch


def median(values: Tensor, lengths: Lengths = None) -> Tensor:
    """The median over time: (..., frame) to (...). `lengths` counts frames.

    Example:
        >>> import torch
        >>> median(torch.tensor([4.0, 1.0, 2.0, 9.0, 9.0]), 4)
        tensor(3.)
    """
    batch = as_batch(values, lengths, axes=("frame",), screen=False)
    return batch.unflatten(ops.median_and_iqr(batch.data, batch.lengths)[..., 0])


def iqr(values: Tensor, lengths: Lengths = None) -> Tensor:
    """The interquartile range: (..., frame) to (...). `lengths` counts frames."""
    batch = as_batch(values, lengths, axes=("frame",), screen=False)
    return batch.unflatten(ops.median_and_iqr(batch.data, batch.lengths)[..., 1])
