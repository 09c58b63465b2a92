"""The features that a study needs: from the table if it has them, or else from its files."""

import warnings
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
import pyarrow as pa

from timbre_torch.core.checks import check_names
from timbre_torch.corpus.extraction import extract_inputs
from timbre_torch.corpus.inputs.entries import Entry, Inputs
from timbre_torch.corpus.problems import counted
from timbre_torch.corpus.running.engines import choose_engine
from timbre_torch.corpus.settings import DEFAULT_SAMPLE_RATE, Settings
from timbre_torch.features import feature_names
from timbre_torch.studies.data.sounds import locations, name_of


def resolve_features(table: pd.DataFrame, patterns: Sequence[str]) -> list[str]:
    """The names that the patterns stand for. The table's own numeric columns count too."""
    own = [name for name in table.select_dtypes("number") if isinstance(name, str)]
    names: list[str] = []
    for pattern in check_names("features", patterns):
        names += [name for name in own if fnmatchcase(name, pattern)] or feature_names([pattern])
    return list(dict.fromkeys(names))


def with_features(
    table: pd.DataFrame, names: Sequence[str], sample_rate: float = DEFAULT_SAMPLE_RATE
) -> pd.DataFrame:
    """The table with these columns, in float64. Files that fail are left out, with a warning."""
    if missing := [name for name in names if name not in table]:
        if "path" not in table or "channel" in table:
            raise ValueError(
                f"the table lacks {counted(len(missing), 'feature')}, such as {missing[0]!r}; "
                f"extract it again with the set {missing[0].partition('.')[0]!r}"
            )
        table = table.join(_extracted(table, missing, sample_rate), how="inner")
    table = table.astype(dict.fromkeys(names, np.float64)).reset_index(drop=True).copy()
    for row, column in np.argwhere(~np.isfinite(table[list(names)].to_numpy())):
        raise ValueError(f"{names[column]} is not finite for {name_of(table, row)}; drop that row")
    return table


def _extracted(table: pd.DataFrame, names: list[str], sample_rate: float) -> pd.DataFrame:
    settings = Settings.checked(
        sets=None,
        features=names,
        sample_rate=sample_rate,
        full_scale_db=None,
        channels="mix",
        window=None,
        hop=None,
        frames=None,
    )
    entries = [Entry(path, path, span) for path, span in locations(table)]
    rows = pa.array(map(str, range(len(table))), pa.string())
    result = extract_inputs(
        Inputs(entries, [], labels={"row": rows}), settings, choose_engine(None, None)
    )
    if result.table.num_rows == 0:
        raise result.failures[0]
    for problems, fate in ((result.failures, "left out"), (result.warnings, "kept, with doubts")):
        if problems:
            listed = "".join(f"\n  {problem}" for problem in problems[:10])
            warnings.warn(f"{counted(len(problems), 'sound')} {fate}:{listed}", stacklevel=4)
    found = result.table.to_pandas()
    return found[names].set_axis(table.index[found["row"].astype(int)])
