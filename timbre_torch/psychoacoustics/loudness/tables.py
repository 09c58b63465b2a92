"""The standard's tables, which lie beside this file."""

from functools import cache
from pathlib import Path

import numpy as np

from timbre_torch.core.precision import Array


@cache
def columns_of(table: str) -> Array:
    """(column, row)."""
    return np.loadtxt(Path(__file__).with_name(f"{table}.csv"), delimiter=",").T
