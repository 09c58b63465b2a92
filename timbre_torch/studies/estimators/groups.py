"""Groups of neighbouring columns, which both of Adeli's classifiers treat apart."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def group_of_each_column(groups: Sequence[int] | None, columns: int) -> NDArray[np.intp]:
    sizes = np.asarray([columns] if groups is None else groups)
    if sizes.ndim != 1 or sizes.dtype.kind not in "iu" or sizes.sum() != columns or sizes.min() < 1:
        raise ValueError(
            f"groups must be sizes that add up to the {columns} columns, got {groups!r}"
        )
    return np.repeat(np.arange(len(sizes)), sizes)
