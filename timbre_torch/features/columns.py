"""The feature columns of a table, without importing pyarrow or pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from timbre_torch.core.checks import suggest
from timbre_torch.features.summaries import SETS

_ABOUT_THE_ROW = {"start", "end", "channel", "duration", "sample_rate"}


def read_columns(table: Any, names: Sequence[str] | None) -> tuple[Tensor, tuple[str, ...] | None]:
    """The values (..., feature), and their names if the table has any.

    From a table with named columns come those in `names`, or else all its features.
    """
    if isinstance(table, Tensor):
        return table, None
    if hasattr(table, "failures") and hasattr(table, "table"):  # an Extraction
        table = table.table
    present = getattr(table, "column_names", getattr(table, "columns", None))
    if present is None:
        return _as_tensor(table), None
    columns = {str(name): np.asarray(table[name]) for name in present}
    if len(columns) < len(present):
        raise ValueError("the table has several columns of one name")
    names = _feature_names(columns) if names is None else names
    if missing := [name for name in names if name not in columns]:
        raise ValueError(
            f"the table lacks {len(missing)} of the {len(names)} fitted columns, such as "
            f"{missing[0]!r}{suggest(missing[0], columns.keys() - set(names))}"
        )
    return _as_tensor(np.stack([columns[name] for name in names], -1)), tuple(names)


def _feature_names(columns: dict[str, Any]) -> list[str]:
    # Labels that come back from a CSV file may be numbers, so the sets' own names go first.
    prefixes = tuple(f"{name}." for name in SETS)
    kinds = {name: values.dtype.kind for name, values in columns.items()}
    names = [name for name in kinds if name.startswith(prefixes) and kinds[name] in "fiu"] or [
        name for name in kinds if name not in _ABOUT_THE_ROW and kinds[name] == "f"
    ]
    if not names:
        raise ValueError(f"the table has no feature columns, only {', '.join(columns) or 'none'}")
    return names


def _as_tensor(values: Any) -> Tensor:
    array = np.asarray(values)
    if array.dtype.kind not in "fiub":
        raise TypeError(
            "expected numbers (row, feature), or a table as extract gives it, "
            f"got {type(values).__name__} that holds {array.dtype}"
        )
    return torch.from_numpy(array.astype(np.float64 if array.dtype == np.float64 else np.float32))
