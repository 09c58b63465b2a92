"""The Bayesian network of Adeli et al. (2016), Fig. 10."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from timbre_torch.core.checks import check_range
from timbre_torch.core.precision import Array
from timbre_torch.studies.estimators.groups import group_of_each_column


class BayesianNetwork(ClassifierMixin, BaseEstimator):
    """A classifier whose features form Gaussian Markov chains, given the class (Eq. 25).

    Each feature depends linearly on the one before it in its group. With groups of one feature it
    is naive Bayes. A feature that is the same in all training rows is ignored.

    Args:
        groups: The sizes of the chains, in the order of the columns. The paper's are
            ``(42, 40, 20)``. By default, one chain.
        smoothing: The fraction of each feature's overall variance that is added to its variance in
            each class. The default is so small that it gives the paper's maximum-likelihood fit.

    Attributes:
        classes_: The labels.
        class_prior_: (class,).
        means_: (class, feature).
        slopes_: (class, feature): the slope on the previous feature; 0 where a chain starts.
        variances_: (class, feature): the variance given the previous feature.

    Example:
        >>> rising, falling = [[0, 0.1], [1, 0.9], [2, 2]], [[0, 2], [1, 0.9], [2, 0.1]]
        >>> BayesianNetwork().fit(rising + falling, list("rrrfff")).predict([[3, 3], [3, -1]])
        array(['r', 'f'], dtype='<U1')
    """

    def __init__(self, *, groups: Sequence[int] | None = None, smoothing: float = 1e-9) -> None:
        self.groups = groups
        self.smoothing = smoothing

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Estimate the chains from features (sound, feature) and labels (sound,)."""
        rows, labels = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(labels)
        smoothing = check_range("smoothing", self.smoothing, 1e-12)
        has_parent = np.diff(group_of_each_column(self.groups, rows.shape[1]), prepend=-1) == 0
        self.classes_, classes = np.unique(labels, return_inverse=True)
        self.class_prior_ = np.bincount(classes) / len(classes)
        self._varies = np.ptp(rows, axis=0) > 0

        members = [rows[classes == index] for index in range(len(self.classes_))]
        self.means_ = np.array([one.mean(0) for one in members])
        centred = [one - mean for one, mean in zip(members, self.means_, strict=True)]
        floor = np.where(self._varies, smoothing * rows.var(0), 1)
        variances = np.array([(one**2).mean(0) for one in centred]) + floor
        covariances = np.array([(one * _parents(one)).mean(0) for one in centred]) * has_parent
        self.slopes_ = covariances / _parents(variances)
        self.variances_ = np.maximum(variances - self.slopes_ * covariances, floor)
        return self

    def predict_log_proba(self, X: ArrayLike) -> Array:
        """The logarithm of the posterior (Eq. 26), (sound, class)."""
        check_is_fitted(self)
        centred = validate_data(self, X, dtype=np.float64, reset=False)[:, None] - self.means_
        residuals = centred - self.slopes_ * _parents(centred)
        surprise = residuals**2 / self.variances_ + np.log(self.variances_)
        joint = np.log(self.class_prior_) - surprise[..., self._varies].sum(-1) / 2
        return np.asarray(log_softmax(joint, axis=1))

    def predict_proba(self, X: ArrayLike) -> Array:
        """The posterior, (sound, class)."""
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """The likeliest label, (sound,)."""
        likeliest = self.predict_log_proba(X).argmax(1)
        return np.asarray(self.classes_[likeliest])


def _parents(values: Array) -> Array:
    return np.roll(values, 1, axis=-1)
