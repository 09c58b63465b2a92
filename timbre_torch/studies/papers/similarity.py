"""How alike the notes of one instrument are, by CQT-SEC and by MFCC (Rafii, section VI)."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

from timbre_torch.core.checks import check_range
from timbre_torch.core.precision import Array
from timbre_torch.cqt.coefficients import CQTSEC
from timbre_torch.studies.data.sounds import Labels, Sounds, check_classes, classes_of, labelled
from timbre_torch.studies.data.waveforms import fit_length, read_waveforms
from timbre_torch.studies.estimators.baselines import mfcc

_RATE, _WINDOW, _HOP = 16000, 1024, 512
_MOST_FOR_AUC = 3000


class Similarity(NamedTuple):
    """The cosine similarities that `instrument_similarity` finds.

    Every table starts with the columns ``feature`` and ``level``. The feature is ``"CQT-SEC"`` or
    ``"MFCC"``, or either followed by ``" without the first"``. That leaves out the first
    coefficient, which follows the sound level. ``level`` is ``"instrument"`` or ``"family"``.

    Attributes:
        pairs: A table with ``first``, ``second`` and the mean ``similarity`` of their notes (Fig. 3
            and 5).
        classes: A table with ``label``, ``self``, and ``cross_mean`` and ``cross_std`` over the
            others (Fig. 4 and 6).
        separation: A table in which ``distinct`` is the fraction of classes whose ``self`` exceeds
            ``cross_mean + cross_std``. ``auc`` is the probability that two notes of one class are
            more alike than two of different ones, among at most 3000 notes. Unlike the
            similarities, it can be compared across features.
    """

    pairs: pd.DataFrame
    classes: pd.DataFrame
    separation: pd.DataFrame


def instrument_similarity(
    sounds: Sounds,
    labels: Labels = "folder",
    *,
    families: str | Mapping[Any, Any] | None = None,
    duration: float = 4.0,
) -> Similarity:
    """Compare every two notes by their 20 coefficients in all frames, at 16 kHz.

    Args:
        sounds: See `list_sounds`. The files are read, since a feature table holds no frames.
        labels: The name of a column, or one instrument per sound. Each needs two notes.
        families: The name of a column, or the family of each instrument.
        duration: Notes are cut or padded to so many seconds.
    """
    length = round(check_range("duration", duration, 0.1, 60) * _RATE)
    table, labels = labelled(sounds, labels, least=2)
    levels = {"instrument": classes_of(table, labels)}
    if isinstance(families, Mapping):
        if unknown := [name for name in levels["instrument"][1] if name not in families]:
            raise ValueError(f"families must name the family of {unknown}")
        table, families = table.copy().assign(family=table[labels].map(families)), "family"
    if families is not None:
        check_classes(table, families, least=2)
        levels["family"] = classes_of(table, families)

    pairs, summaries, separation = [], [], []
    for (feature, vectors), level in itertools.product(_vectors(table, length).items(), levels):
        classes, names = levels[level]
        means = _mean_similarities(vectors, classes)
        own, others = means.diagonal(), means[~np.eye(len(names), dtype=bool)]
        mean, std = (summary(others.reshape(len(names), -1), 1) for summary in (np.mean, np.std))
        cells = zip(itertools.product(names, names), means.flat, strict=True)
        pairs += [(feature, level, *pair, value) for pair, value in cells]
        summaries += [(feature, level, *row) for row in zip(names, own, mean, std, strict=True)]
        separation.append((feature, level, np.mean(own > mean + std), _auc(vectors, classes)))
    keys = ["feature", "level"]
    return Similarity(
        pd.DataFrame(pairs, columns=[*keys, "first", "second", "similarity"]),
        pd.DataFrame(summaries, columns=[*keys, "label", "self", "cross_mean", "cross_std"]),
        pd.DataFrame(separation, columns=[*keys, "distinct", "auc"]),
    )


@torch.no_grad()
def _vectors(table: pd.DataFrame, length: int) -> dict[str, Array]:
    """Unit vectors (note, coefficient and frame)."""
    cqt_sec, cepstrum = CQTSEC(_RATE), mfcc(_RATE, _WINDOW, _HOP)
    notes = (fit_length(waveform, length) for waveform in read_waveforms(table, _RATE))
    both = zip(*((cqt_sec(note).coefficients, cepstrum(note)) for note in notes), strict=True)
    vectors = {}
    for name, values in zip(("CQT-SEC", "MFCC"), map(torch.stack, both), strict=True):
        for variant, kept in ((name, values), (f"{name} without the first", values[:, 1:])):
            vectors[variant] = F.normalize(kept.flatten(1).double(), eps=1e-100).numpy()
    return vectors


def _mean_similarities(vectors: Array, classes: NDArray[np.intp]) -> Array:
    """(class, class), without a note's similarity to itself. Sums spare the matrix of all pairs."""
    members = np.eye(classes.max() + 1)[classes].T
    sums, counts = members @ vectors, members.sum(1)
    with_themselves = np.diag(members @ (vectors**2).sum(1))
    return np.asarray(
        (sums @ sums.T - with_themselves) / (np.outer(counts, counts) - np.diag(counts))
    )


def _auc(vectors: Array, classes: NDArray[np.intp]) -> float:
    some = np.random.default_rng(0).permutation(len(classes))[:_MOST_FOR_AUC]
    vectors, classes, upper = vectors[some], classes[some], np.triu_indices(len(some), 1)
    return float(roc_auc_score((classes[:, None] == classes)[upper], (vectors @ vectors.T)[upper]))
