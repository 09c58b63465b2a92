"""Metric multidimensional scaling."""

import numpy as np
from sklearn.decomposition import PCA
from sklearn.manifold import MDS

from timbre_torch.core.precision import Array

_STARTS = 16


def metric_mds(distances: Array, dimensions: int, seed: int | None) -> Array:
    """Points (item, dimension) that lie about so far apart, on their principal axes.

    Without a `seed` for random starts, it starts once, from classical scaling. That is quicker.
    """
    starts = (
        {"init": "classical_mds", "n_init": 1, "eps": 1e-7}
        if seed is None
        else {"init": "random", "n_init": _STARTS, "max_iter": 1000, "eps": 1e-8}
    )
    scaling = MDS(dimensions, metric="precomputed", random_state=seed, **starts)
    return np.asarray(PCA(dimensions).fit_transform(scaling.fit_transform(distances)))
