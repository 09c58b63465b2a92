"""Sounds by their pulses, tones and noise (van Elburg and Andringa, sections 3.3 and 3.4)."""

import itertools
from typing import NamedTuple

import pandas as pd
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from timbre_torch.studies.data.feature_tables import with_features
from timbre_torch.studies.data.sounds import Labels, Sounds, check_classes, classes_of, labelled

_DESCRIPTORS = ("pulsality", "tonality", "noisiness")
_SUFFIXES = {"energy": "", "area": "_by_area"}
_NEIGHBORS = 3


class Textures(NamedTuple):
    """The result of `place_textures`.

    The column ``weighting`` is ``"energy"`` (Fig. 5) or ``"area"`` (Fig. 6).

    Attributes:
        sounds: The table of sounds with the six ``tract`` features, for `plot.texture_plane`.
        correlations: A table with ``weighting``, ``first``, ``second`` and Pearson's ``r`` between
            the two descriptors.
        separation: A table with ``weighting``, ``descriptors`` and ``accuracy``, for each plane and
            for all three features. The accuracy is that of a vote of the three nearest neighbours,
            averaged over the classes.
    """

    sounds: pd.DataFrame
    correlations: pd.DataFrame
    separation: pd.DataFrame


def place_textures(sounds: Sounds, labels: Labels = "folder") -> Textures:
    """Place sounds in the planes of pulsality, tonality and noisiness.

    The paper judges by eye how well the classes separate. Here it is also measured.

    Args:
        sounds: See `list_sounds`. The set ``tract`` is extracted if the table lacks it.
        labels: The name of a column, or one label per sound. Each class needs three sounds.
    """
    columns = {
        weighting: {name: f"tract.{name}{suffix}" for name in _DESCRIPTORS}
        for weighting, suffix in _SUFFIXES.items()
    }
    table, labels = labelled(sounds, labels, least=_NEIGHBORS)
    table = with_features(table, [name for one in columns.values() for name in one.values()])
    check_classes(table, labels, least=_NEIGHBORS)
    classes, _ = classes_of(table, labels)
    classifier = make_pipeline(StandardScaler(), KNeighborsClassifier(_NEIGHBORS))
    planes = list(itertools.combinations(_DESCRIPTORS, 2))

    correlations, separation = [], []
    for weighting, column in columns.items():
        r = table[list(column.values())].corr()
        correlations += [(weighting, a, b, r.loc[column[a], column[b]]) for a, b in planes]
        for space in (*planes, _DESCRIPTORS):
            rows = table[[column[name] for name in space]].to_numpy()
            answers = cross_val_predict(classifier, rows, classes, cv=LeaveOneOut())
            separation.append((weighting, space, balanced_accuracy_score(classes, answers)))
    return Textures(
        table,
        pd.DataFrame(correlations, columns=["weighting", "first", "second", "r"]),
        pd.DataFrame(separation, columns=["weighting", "descriptors", "accuracy"]),
    )
