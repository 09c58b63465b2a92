"""How many independent things the Timbre Toolbox measures (Peeters et al., 2011, section IV)."""

import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform
from sklearn.metrics import adjusted_rand_score, roc_auc_score

from timbre_torch.core.checks import check_count
from timbre_torch.core.precision import Array
from timbre_torch.features import feature_names
from timbre_torch.studies.data.feature_tables import with_features
from timbre_torch.studies.data.sounds import Sounds, list_sounds
from timbre_torch.studies.statistics.correlation_distances import (
    SPECTRAL,
    STATISTICS,
    Column,
    collapse,
    of_representation,
)
from timbre_torch.studies.statistics.scaling import metric_mds

_FEWEST_SOUNDS, _FEWEST_DESCRIPTORS = 10, 10


class Redundancy(NamedTuple):
    """The result of `descriptor_redundancy`.

    Descriptors are named without their representation, as in ``centroid.median``.

    Attributes:
        distances: (descriptor, descriptor). One minus the absolute Spearman correlation over the
            sounds.
        choices: Pearson's ``r`` between the distances that two choices give (Fig. 3). ``first`` and
            ``second`` are like ``stft_power.iqr``; what ``differs`` is ``"representation"``,
            ``"statistic"`` or ``"both"``.
        descriptors: A table with ``descriptor``, its ``group`` from 1, and its place ``mds_1`` to
            ``mds_3`` (Fig. 4).
        linkage: The tree of median linkage, for SciPy's ``dendrogram``.
        indices: For each number of ``groups``: ``point_biserial``, ``gamma``,
            ``differential_height``, ``adjusted_rand``, and how many of the four have local
            ``peaks`` there (Fig. 5).
        groups: The number of groups with the most peaks. The highest ``point_biserial`` breaks a
            tie.
        cophenetic: The correlation between the distances and those in the tree.
        explained: The squared correlation between the distances and those of the MDS.
    """

    distances: pd.DataFrame
    choices: pd.DataFrame
    descriptors: pd.DataFrame
    linkage: Array
    indices: pd.DataFrame
    groups: int
    cophenetic: float
    explained: float


def descriptor_redundancy(sounds: Sounds, *, seed: int = 0) -> Redundancy:
    """Correlate the toolbox's descriptors over many sounds, and find their independent groups.

    The correlations are the ordinary ones; the paper does not name its robust estimators. A
    feature that is the same for all sounds is left out, with a warning.

    Args:
        sounds: See `list_sounds`. The set ``toolbox`` is extracted if the table lacks it.
        seed: The random seed for the starting points of the MDS.
    """
    seed = check_count("seed", seed, 0, 2**32 - 1)
    features = _varying_features(list_sounds(sounds))
    columns = [Column.parse(name) for name in features]
    uncollapsed = (1 - features.corr("spearman").abs()).clip(lower=0)
    distances = collapse(uncollapsed, columns)
    if len(distances) < _FEWEST_DESCRIPTORS:
        raise ValueError("hardly any descriptor varies; are the sounds all the same?")
    variants = {name: collapse(uncollapsed, of_representation(columns, name)) for name in SPECTRAL}

    pairs, tree = squareform(distances.to_numpy()), _tree(distances)
    indices = _indices(distances, tree, list(variants.values()))
    groups = int(indices.sort_values(["peaks", "point_biserial"])["groups"].iloc[-1])
    points = metric_mds(distances.to_numpy(), 3, seed)
    places = {f"mds_{index}": axis for index, axis in enumerate(points.T, 1)}
    return Redundancy(
        distances,
        _choices(variants),
        pd.DataFrame({"descriptor": distances.index, "group": _cut(tree, groups), **places}),
        tree,
        indices,
        groups,
        float(hierarchy.cophenet(tree, pairs)[0]),
        float(np.corrcoef(pairs, pdist(points))[0, 1] ** 2),
    )


def _varying_features(table: pd.DataFrame) -> pd.DataFrame:
    if len(table) < _FEWEST_SOUNDS:
        raise ValueError(f"correlations need at least {_FEWEST_SOUNDS} sounds, got {len(table)}")
    names = feature_names(["toolbox.*"])
    features = with_features(table, names)[names]
    if constant := features.columns[features.nunique() == 1].tolist():
        listed = ", ".join(constant[:5]) + (" and others" if constant[5:] else "")
        warnings.warn(f"left out, as they are the same for all sounds: {listed}", stacklevel=3)
    return features.drop(columns=constant)


def _choices(variants: dict[str, pd.DataFrame]) -> pd.DataFrame:
    distances = {}
    for (representation, matrix), statistic in itertools.product(variants.items(), STATISTICS):
        kept = sorted(name for name in matrix if name.partition(".")[2] in ("", statistic))
        distances[representation, statistic] = {
            f"{a.partition('.')[0]} {b.partition('.')[0]}": matrix.loc[a, b]
            for a, b in itertools.combinations(kept, 2)
        }
    r = pd.DataFrame(distances).corr()
    rows = []
    for a, b in itertools.combinations(distances, 2):
        differs = "statistic" if a[0] == b[0] else "representation" if a[1] == b[1] else "both"
        rows.append((".".join(a), ".".join(b), differs, r.loc[a, b]))
    return pd.DataFrame(rows, columns=["first", "second", "differs", "r"])


def _tree(distances: pd.DataFrame) -> Array:
    return np.asarray(hierarchy.linkage(squareform(distances.to_numpy()), "median"))


def _cut(tree: Array, groups: int) -> NDArray[np.int32]:
    """By the order of the merges, since with median linkage a later one may lie lower."""
    ordered = np.column_stack([tree[:, :2], np.arange(1, len(tree) + 1), tree[:, 3]])
    return np.asarray(hierarchy.fcluster(ordered, groups, "maxclust"))


def _indices(distances: pd.DataFrame, tree: Array, variants: list[pd.DataFrame]) -> pd.DataFrame:
    pairs, rows = squareform(distances.to_numpy()), []
    others = [(distances.index.get_indexer(one.index), _tree(one)) for one in variants]
    # With more groups than this most are single descriptors, which every index favours.
    for groups in range(2, len(distances) // 2 + 2):
        group = _cut(tree, groups)
        apart = pdist(group[:, None]) > 0
        agreements = [adjusted_rand_score(group[at], _cut(other, groups)) for at, other in others]
        rows.append(
            {
                "groups": groups,
                "point_biserial": np.corrcoef(apart, pairs)[0, 1],
                "gamma": 2 * roc_auc_score(apart, pairs) - 1,
                "differential_height": tree[1 - groups, 2] - tree[-groups, 2],
                "adjusted_rand": np.median(agreements),
            }
        )
    indices = pd.DataFrame(rows).set_index("groups")
    is_peak = (indices > indices.shift(1)) & (indices >= indices.shift(-1))
    return indices.assign(peaks=is_peak.sum(axis=1)).iloc[:-1].reset_index()
