"""Metric multidimensional scaling."""

import numpy as np
from sklearn.decomposition import PCA
from sklearn.manifold import MDS

from timbre_torch.core.precision import Array

_STARTS = 16


def metric_mds(distances: Array, dimensions: int, seed: int) -> Array:
    """Points (item, dimension) that lie about so far apart, on their principal axes."""
    scaling = MDS(
        dimensions,
        metric="precomputed",
        init="random",
        n_init=_STARTS,
        max_iter=1000,
        eps=1e-8,
        random_state=seed,
    )
    return np.asarray(PCA(dimensions).fit_transform(scaling.fit_transform(distances)))
