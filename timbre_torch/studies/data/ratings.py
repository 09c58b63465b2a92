"""Checking a matrix of listeners' dissimilarity ratings."""

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from timbre_torch.core.precision import Array


def pair_ratings(dissimilarity: Tensor | ArrayLike, count: int) -> Array:
    """The rating of each pair in the upper triangle."""
    if isinstance(dissimilarity, Tensor):
        dissimilarity = dissimilarity.tolist()
    matrix = np.asarray(dissimilarity, dtype=np.float64)
    if matrix.shape != (count, count):
        raise ValueError(
            f"dissimilarity must have shape ({count}, {count}) for {count} sounds, "
            f"got {matrix.shape}"
        )
    if np.isinf(matrix).any():
        raise ValueError("dissimilarity holds infinity; mark a missing rating with NaN")
    upper = np.triu_indices(count, 1)
    both = np.ma.masked_invalid([matrix[upper], matrix.T[upper]]).mean(0)
    if both.count() < 3 or both.min() == both.max():
        raise ValueError("dissimilarity must rate at least three pairs, and not all alike")
    if (matrix.diagonal() >= both.max()).all():
        raise ValueError("the diagonal is highest, so these are similarities; negate them")
    ratings: Array = both.filled(np.nan)
    return ratings
