"""Euclidean distances. `torch.cdist` has no second derivative."""

from torch import Tensor

from timbre_torch.dsp.arithmetic import safe_sqrt
from timbre_torch.ops.basic.elementwise import sum_of_squares
from timbre_torch.ops.running.tiles import by_items


def euclidean(first: Tensor, second: Tensor) -> Tensor:
    """Along the last axis."""
    return safe_sqrt(sum_of_squares(first - second))


@by_items(lambda _, columns: columns.numel())
def pairwise_euclidean(rows: Tensor, *, columns: Tensor) -> Tensor:
    """From (row, point) and (column, point) to (row, column)."""
    return euclidean(rows[:, None], columns)
