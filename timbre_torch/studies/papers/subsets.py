"""Which few descriptors group sounds as their labels do (Adeli et al., 2016, section III-C)."""

import itertools
import math
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from timbre_torch.auditory import summary
from timbre_torch.core.checks import check_count
from timbre_torch.studies.data.feature_tables import resolve_features, with_features
from timbre_torch.studies.data.sounds import Labels, Sounds, check_classes, classes_of, labelled

DESCRIPTORS = tuple(
    f"auditory.{feature.name}"
    for feature in summary.FEATURES
    if feature not in summary.BANDS + summary.ONSET_AND_OFFSET
)
_MOST_SUBSETS = 1_000_000


def search_descriptors(
    sounds: Sounds,
    labels: Labels = "folder",
    *,
    features: Sequence[str] | None = None,
    max_size: int = 5,
    restarts: int = 10,
    shuffles: int = 99,
    seed: int = 0,
) -> pd.DataFrame:
    """Cluster the sounds by k-means in every small subset of the standardised descriptors.

    There are as many clusters as classes, and they are matched one to one. Among thousands of
    subsets some will fit a few sounds by luck, so the search is also scored on shuffled labels.

    Args:
        sounds: See `list_sounds`. Features that the table lacks are extracted.
        labels: The name of a column, or one label per sound.
        features: Names or patterns. By default the paper's 15, which give 4,943 subsets.
        max_size: The most descriptors in a subset.
        restarts: How often k-means starts in each subset.
        shuffles: How often the labels are shuffled.
        seed: The random seed for k-means and the shuffles.

    Returns:
        One row for each subset, sorted by error and then by size. ``descriptors`` is a tuple of
        names, and ``size`` is their number. ``error`` is the fraction of sounds in the wrong
        cluster. ``p`` is the probability that the *best* subset does as well on shuffled labels.
    """
    max_size = check_count("max_size", max_size, 1, 1000)
    restarts = check_count("restarts", restarts, 1, 1000)
    shuffles = check_count("shuffles", shuffles, 0, 100_000)
    random = np.random.default_rng(check_count("seed", seed, 0, 2**32 - 1))
    table, labels = labelled(sounds, labels)
    names = list(DESCRIPTORS) if features is None else resolve_features(table, features)
    sizes = range(1, min(max_size, len(names)) + 1)
    if (count := sum(math.comb(len(names), size) for size in sizes)) > _MOST_SUBSETS:
        raise ValueError(f"{len(names)} features give {count:,} subsets; lower max_size")
    table = with_features(table, names)
    check_classes(table, labels)

    rows = StandardScaler().fit_transform(table[names].to_numpy())
    classes, class_names = classes_of(table, labels)
    orders = np.stack([classes, *(random.permutation(classes) for _ in range(shuffles))])
    k_means = KMeans(len(class_names), n_init=restarts, random_state=seed)
    subsets = [one for size in sizes for one in itertools.combinations(range(len(names)), size)]
    errors, luckiest = [], np.ones(shuffles)
    # Threads only slow down so small a problem. A constant descriptor gives too few clusters.
    with (
        threadpool_limits(1),
        warnings.catch_warnings(category=ConvergenceWarning, action="ignore"),
    ):
        for subset in tqdm(subsets, unit="subset", disable=None, leave=False):
            clusters = k_means.fit_predict(rows[:, subset])
            error, *shuffled = _errors(clusters, orders, len(class_names))
            errors.append(error)
            luckiest = np.minimum(luckiest, shuffled)
    result = pd.DataFrame(
        {
            "descriptors": [tuple(names[index] for index in subset) for subset in subsets],
            "size": list(map(len, subsets)),
            "error": errors,
            "p": (1 + np.searchsorted(np.sort(luckiest), errors, "right")) / (1 + shuffles),
        }
    )
    return result.sort_values("error", kind="stable", ignore_index=True)


def _errors(clusters: NDArray[np.intp], orders: NDArray[np.intp], count: int) -> list[float]:
    """For each order of the labels, the error of the best match of clusters to classes."""
    cells = (np.arange(len(orders))[:, None] * count + orders) * count + clusters
    tables = np.bincount(cells.ravel(), minlength=len(orders) * count**2).reshape(-1, count, count)
    matched = (table[linear_sum_assignment(table, maximize=True)].sum() for table in tables)
    return [1 - right / len(clusters) for right in matched]
