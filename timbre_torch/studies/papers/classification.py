"""Naming instruments from spectrum, onset and offset (Adeli et al., 2016, section III-B)."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_predict
from threadpoolctl import threadpool_limits

from timbre_torch.core.checks import check_count
from timbre_torch.core.precision import Array
from timbre_torch.features import feature_names
from timbre_torch.studies.data.feature_tables import with_features
from timbre_torch.studies.data.sounds import Labels, Sounds, check_classes, classes_of, labelled
from timbre_torch.studies.estimators.bayesian_network import BayesianNetwork
from timbre_torch.studies.estimators.weighted_knn import WeightedKNN

_PARTS = {part: feature_names([f"auditory.{part}_*"]) for part in ("spectrum", "onset", "offset")}
_ALL = " + ".join(_PARTS)
_SMOOTHINGS = (1e-2, 1e-4, 1e-9)
_INNER_FOLDS = 5


class Classification(NamedTuple):
    """The result of `classify_instruments`. Values run from 0 to 1, averaged over the repeats.

    Attributes:
        accuracy: A table with ``classifier``, ``features``, the ``accuracy`` over all sounds, and
            its ``std`` over the repeats. ``balanced_accuracy`` is the mean over the classes, as in
            the paper's Table IV.
        confusion: A table with ``classifier``, ``presented``, ``detected`` and the ``share`` of the
            presented class that got this answer, with all features (Table III).
    """

    accuracy: pd.DataFrame
    confusion: pd.DataFrame


def classify_instruments(
    sounds: Sounds, labels: Labels = "folder", *, folds: int = 10, repeats: int = 5, seed: int = 0
) -> Classification:
    """Cross-validate the paper's classifiers on each combination of its three feature sets.

    The classifiers are ``"k-NN"``, a `WeightedKNN`, and ``"Bayesian network"``, whose smoothing is
    chosen too. Both are tuned inside the training folds. On all features there are also the network
    as the paper fits it, ``"Bayesian network, unsmoothed"``, and ``"naive Bayes"``, without links.

    Args:
        sounds: See `list_sounds`. The set ``auditory`` is extracted if the table lacks it.
        labels: The name of a column, or one label per sound.
        folds: The number of folds of the stratified cross-validation. Each class needs at least
            this many sounds, and at least four.
        repeats: How often the folds are drawn. The paper has 100.
        seed: The random seed for the folds.
    """
    folds, repeats = check_count("folds", folds, 2, 1000), check_count("repeats", repeats, 1, 1000)
    random = np.random.RandomState(check_count("seed", seed, 0, 2**32 - 1))
    table, labels = labelled(sounds, labels, least=max(folds, 4))
    table = with_features(table, [name for part in _PARTS.values() for name in part])
    check_classes(table, labels, least=max(folds, 4))
    classes, names = classes_of(table, labels)
    splitter = StratifiedKFold(folds, shuffle=True, random_state=random)
    splits = [list(splitter.split(classes, classes)) for _ in range(repeats)]
    fewest = min(np.bincount(classes[training]).min() for one in splits for training, _ in one)

    accuracy, confusion = [], []
    for parts in (one for size in (1, 2, 3) for one in itertools.combinations(_PARTS, size)):
        rows = table[[name for part in parts for name in _PARTS[part]]].to_numpy()
        features, groups = " + ".join(parts), tuple(len(_PARTS[part]) for part in parts)
        for name, classifier in _classifiers(groups, min(_INNER_FOLDS, int(fewest))):
            shares = np.stack([_confusion(classifier, rows, classes, one) for one in splits])
            by_class = shares.diagonal(axis1=1, axis2=2)
            correct = np.average(by_class, axis=1, weights=np.bincount(classes))
            accuracy.append((name, features, correct.mean(), correct.std(), by_class.mean()))
            if features == _ALL:
                cells = zip(itertools.product(names, names), shares.mean(0).flat, strict=True)
                confusion += [(name, *pair, share) for pair, share in cells]
    return Classification(
        pd.DataFrame(
            accuracy, columns=["classifier", "features", "accuracy", "std", "balanced_accuracy"]
        ),
        pd.DataFrame(confusion, columns=["classifier", "presented", "detected", "share"]),
    )


def _classifiers(groups: tuple[int, ...], inner_folds: int) -> Iterator[tuple[str, Any]]:
    def smoothed(chains: tuple[int, ...]) -> GridSearchCV:
        network, grid = BayesianNetwork(groups=chains), {"smoothing": _SMOOTHINGS}
        return GridSearchCV(network, grid, cv=inner_folds, error_score="raise")

    yield "k-NN", WeightedKNN(groups=groups)
    yield "Bayesian network", smoothed(groups)
    if len(groups) == len(_PARTS):
        yield "Bayesian network, unsmoothed", BayesianNetwork(groups=groups)
        yield "naive Bayes", smoothed((1,) * sum(groups))


def _confusion(classifier: Any, rows: Array, classes: NDArray[np.intp], folds: list[Any]) -> Array:
    # Threads only slow down so small a problem.
    with threadpool_limits(1):
        answers = cross_val_predict(classifier, rows, classes, cv=folds)
    return np.asarray(confusion_matrix(classes, answers, normalize="true"))
