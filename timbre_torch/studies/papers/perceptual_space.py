"""Descriptors against the dimensions of listeners' ratings (van Elburg and Andringa, Table 1)."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist, squareform

from timbre_torch.core.checks import check_count
from timbre_torch.studies.data.feature_tables import resolve_features, with_features
from timbre_torch.studies.data.ratings import pair_ratings, sounds_named
from timbre_torch.studies.data.sounds import Sounds, check_column, list_sounds
from timbre_torch.studies.statistics.scaling import metric_mds


class PerceptualSpace(NamedTuple):
    """The result of `correlate_with_mds`.

    The dimensions are sorted by variance, largest first. Their signs mean nothing.

    Attributes:
        sounds: The table of sounds, with the features and the columns ``mds_1`` and so on.
        correlations: A table with ``dimension``, ``feature`` and Pearson's ``r``, strongest first;
            NaN for a constant.
        explained: The squared correlation between the ratings and the distances in the space.
    """

    sounds: pd.DataFrame
    correlations: pd.DataFrame
    explained: float


def correlate_with_mds(
    sounds: Sounds,
    dissimilarity: "pd.DataFrame | ArrayLike",
    *,
    features: Sequence[str] = ("tract.*",),
    dimensions: int = 3,
    seed: int = 0,
) -> PerceptualSpace:
    """Place sounds by metric MDS of their dissimilarities, and correlate features with each axis.

    Args:
        sounds: See `list_sounds`. Features that the table lacks are extracted.
        dissimilarity: (sound, sound); the two triangles are averaged. A data frame with named
            columns is matched to the sounds by path, file name or stem. Anything else must be in
            their order.
        features: Names or patterns, of this library's features or of the table's own columns.
        dimensions: The number of dimensions of the space.
        seed: The random seed for the starting points of the MDS.
    """
    table, seed = list_sounds(sounds), check_count("seed", seed, 0, 2**32 - 1)
    if isinstance(dissimilarity, pd.DataFrame) and dissimilarity.columns.dtype.kind not in "iu":
        table, dissimilarity = _matched(table, dissimilarity)
    ratings = pair_ratings(dissimilarity, len(table))
    if not (ratings >= 0).all():
        raise ValueError("dissimilarity must rate every pair, and none below 0")
    dimensions = check_count("dimensions", dimensions, 1, len(table) - 1)
    names = resolve_features(table, features)

    points = metric_mds(squareform(ratings), dimensions, seed)
    axes = {f"mds_{index}": axis for index, axis in enumerate(points.T, 1)}
    table = with_features(table.copy().assign(**axes), names)
    r = table[[*axes, *names]].corr().loc[list(axes), names]
    rows = [
        (dimension, name, r.loc[axis, name])
        for dimension, axis in enumerate(axes, 1)
        for name in r.loc[axis].abs().sort_values(ascending=False).index
    ]
    return PerceptualSpace(
        table,
        pd.DataFrame(rows, columns=["dimension", "feature", "r"]),
        float(np.corrcoef(ratings, pdist(points))[0, 1] ** 2),
    )


def _matched(table: pd.DataFrame, matrix: pd.DataFrame) -> tuple[pd.DataFrame, ArrayLike]:
    """The rated sounds in the order of the columns, and the matrix with its rows in that order."""
    if len(matrix) != len(matrix.columns):
        raise ValueError(
            f"dissimilarity must be square, got shape {matrix.shape}; if its first column holds "
            "the names, read it with index_col=0"
        )
    if matrix.index.dtype.kind not in "iu":
        if sorted(matrix.index) != sorted(matrix.columns):
            raise ValueError("the rows and the columns of dissimilarity must name the same sounds")
        matrix = matrix.loc[matrix.columns]
    check_column(table, "path")
    paths, rows = [Path(path) for path in table["path"]], []
    for name in map(str, matrix.columns):
        found = sounds_named(paths, name)
        if len(found) != 1:
            raise ValueError(f"dissimilarity names {name!r}, which fits {len(found)} of the sounds")
        rows += found
    return table.iloc[rows].reset_index(drop=True), matrix.to_numpy()
