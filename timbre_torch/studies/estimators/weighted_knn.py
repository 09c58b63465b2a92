"""The weighted k-nearest-neighbours classifier of Adeli et al. (2016), section III-B3."""

import itertools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics.pairwise import euclidean_distances
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from timbre_torch.core.checks import check_count, check_range
from timbre_torch.core.precision import Array
from timbre_torch.studies.estimators.groups import group_of_each_column

_MOST_COMBINATIONS = 100_000


class WeightedKNN(ClassifierMixin, BaseEstimator):
    """k-NN with a weight for each group of features, tuned on the training rows alone.

    `fit` tries every k with every combination of weights, and keeps the one that is most accurate
    in a leave-one-out test. The first group's weight is 1. In a tie, the first combination listed
    wins. Memory grows with the square of the number of rows.

    Args:
        groups: The sizes of the groups, in the order of the columns. The paper's are
            ``(42, 40, 20)``. By default, one group.
        weights: The factors to try on each further group. The paper tries 0 to 6 in steps of 0.1.
        neighbors: The values of k to try.

    Attributes:
        classes_: The labels.
        weights_: (group,): the chosen weights.
        neighbors_: The chosen k.

    Example:
        >>> signal_and_noise = [[0, 0], [0, 9], [0, 18], [1, 1], [1, 10], [1, 19]]
        >>> WeightedKNN(groups=(1, 1)).fit(signal_and_noise, list("aaabbb")).weights_
        array([1., 0.])
    """

    def __init__(
        self,
        *,
        groups: Sequence[int] | None = None,
        weights: Sequence[float] = (1, 0.7, 1.4, 0.4, 2.5, 0.2, 6, 0),
        neighbors: Sequence[int] = (1, 3, 5, 7, 9),
    ) -> None:
        self.groups = groups
        self.weights = weights
        self.neighbors = neighbors

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Tune on features (sound, feature) and labels (sound,), and remember them."""
        rows, labels = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        check_classification_targets(labels)
        group = group_of_each_column(self.groups, rows.shape[1])
        self.classes_, classes = np.unique(labels, return_inverse=True)
        combinations, counts = self._candidates(int(group[-1]), len(rows))
        squared = np.stack(
            [euclidean_distances(rows[:, group == one], squared=True) for one in np.unique(group)]
        )
        scores = [_left_out(np.tensordot(w**2, squared, 1), classes, counts) for w in combinations]
        best_weights, best_count = divmod(int(np.argmax(scores)), len(counts))
        self.weights_, self.neighbors_ = combinations[best_weights], int(counts[best_count])
        self._scale = self.weights_[group]
        self._classifier = KNeighborsClassifier(self.neighbors_).fit(rows * self._scale, classes)
        return self

    def predict_proba(self, X: ArrayLike) -> Array:
        """The fraction of the neighbours in each class, (sound, class)."""
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=np.float64, reset=False)
        return np.asarray(self._classifier.predict_proba(rows * self._scale))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """The commonest label among the neighbours, (sound,)."""
        commonest = self.predict_proba(X).argmax(1)
        return np.asarray(self.classes_[commonest])

    def _candidates(self, further_groups: int, rows: int) -> tuple[Array, NDArray[np.intp]]:
        weights = [check_range("weights", one, 0) for one in np.ravel(self.weights).tolist()]
        counts = [check_count("neighbors", k, 1, 10**6) for k in np.ravel(self.neighbors).tolist()]
        if not 1 <= len(weights) ** further_groups <= _MOST_COMBINATIONS:
            raise ValueError(
                f"{len(weights)} weights for {further_groups} further groups must give from 1 to "
                f"{_MOST_COMBINATIONS} combinations"
            )
        if not (possible := [k for k in counts if k < rows]):
            raise ValueError(f"neighbors must hold a k below the {rows} rows, got {counts}")
        further = itertools.product(weights, repeat=further_groups)
        return np.array([(1.0, *one) for one in further]), np.array(possible)


def _left_out(distances: Array, classes: NDArray[np.intp], counts: NDArray[np.intp]) -> Array:
    """For each k, the share of rows whose k nearest other rows vote for their class."""
    search = NearestNeighbors(n_neighbors=int(counts.max()), metric="precomputed").fit(distances)
    nearest = classes[search.kneighbors(return_distance=False)]
    votes = np.eye(classes.max() + 1)[nearest].cumsum(1)[:, counts - 1]
    return np.asarray((votes.argmax(-1) == classes[:, None]).mean(0))
