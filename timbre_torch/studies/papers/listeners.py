"""Classifiers in place of the listeners of the bubbles experiment (Thoret et al., 2016, 4.4)."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import resample

from timbre_torch.core.checks import check_count
from timbre_torch.corpus.audio.loading import load
from timbre_torch.corpus.storage.versions import check_version
from timbre_torch.features import feature_names
from timbre_torch.studies.data.feature_tables import with_features
from timbre_torch.studies.data.sounds import Labels, Sounds, labelled, list_sounds, locations
from timbre_torch.studies.stimuli.arpeggios import FORMAT_VERSION, NOTE


class Listening(NamedTuple):
    """Tables for `analyse_bubbles`, with ``participant``, ``stimulus`` and ``response``.

    Attributes:
        trials: A row for each filtered arpeggio, with its ``scale`` in cycles/kHz and ``rate`` in
            hertz.
        training: A row for each unfiltered one.
    """

    trials: pd.DataFrame
    training: pd.DataFrame


def simulate_listeners(
    stimuli: Sounds,
    sounds: Sounds,
    labels: Labels = "folder",
    *,
    classifier: Any = None,
    features: Sequence[str] = ("auditory.spectrum_*",),
    listeners: int = 23,
    seed: int = 0,
) -> Listening:
    """Let classifiers name the instrument in each file that `write_bubble_stimuli` wrote.

    Each listener learns from its own bootstrap sample of the first 0.5 s of unfiltered notes,
    without those in the arpeggios. It hears an arpeggio note by note, and gives the answer with the
    highest mean probability. All learn from the same pool of notes, so they agree more than people
    do, and p-values across them are optimistic.

    Args:
        stimuli: The folder of stimuli, or the table that came with it.
        sounds: The notes to learn from; see `list_sounds`. Other instruments are ignored.
        labels: The name of a column, or one instrument per sound.
        classifier: A scikit-learn classifier with ``predict_proba``. By default, logistic
            regression on standardised features.
        features: The features that the classifier gets, as names or patterns.
        listeners: The number of simulated listeners.
        seed: The random seed for the bootstrap.
    """
    listeners = check_count("listeners", listeners, 1, 10_000)
    random = np.random.RandomState(check_count("seed", seed, 0, 2**32 - 1))
    if classifier is None:
        linear = LogisticRegression(class_weight="balanced", max_iter=1000)
        classifier = make_pipeline(StandardScaler(), linear)
    if not hasattr(classifier, "predict_proba"):
        raise TypeError(f"classifier must have predict_proba, got {type(classifier).__name__}")
    names, stimuli = feature_names(features), _checked(list_sounds(stimuli))
    sources = stimuli.filter(regex=r"^note_\d+$")
    known = _experience(*labelled(sounds, labels), set(stimuli["stimulus"]), sources)
    # At the stimuli's own rate, so that no note to learn from has a band that they lack.
    _, sample_rate = load(stimuli["path"].iloc[0])
    known = with_features(known, names, sample_rate)

    starts = pd.DataFrame({"start": NOTE * np.arange(sources.shape[1])})
    notes = stimuli[["path"]].reset_index().merge(starts, how="cross")
    heard = with_features(notes.assign(end=notes["start"] + NOTE), names, sample_rate)
    answers = []
    for participant in range(1, listeners + 1):
        own = resample(known, stratify=known["stimulus"], random_state=random)
        listener = clone(classifier).fit(own[names], own["stimulus"].to_numpy())
        beliefs = pd.DataFrame(listener.predict_proba(heard[names]), columns=listener.classes_)
        responses = beliefs.groupby(heard["index"]).mean().idxmax(axis=1)
        answers.append(stimuli.assign(participant=participant, response=responses))
    trials = pd.concat(answers, ignore_index=True).dropna(subset="response")
    columns, is_filtered = ["participant", "stimulus", "response"], trials["scale"].notna()
    return Listening(
        trials.loc[is_filtered, [*columns, "scale", "rate"]].reset_index(drop=True),
        trials.loc[~is_filtered, columns].reset_index(drop=True),
    )


def _checked(stimuli: pd.DataFrame) -> pd.DataFrame:
    if "format_version" in stimuli:
        check_version(Path("the stimuli"), int(stimuli["format_version"].max()), FORMAT_VERSION)
    if lacking := {"path", "stimulus", "scale", "rate", "note_1"} - set(stimuli):
        raise ValueError(
            f"stimuli must come from write_bubble_stimuli, but lack the columns {sorted(lacking)}"
        )
    return stimuli


def _experience(
    table: pd.DataFrame, labels: str, instruments: set[Any], sources: pd.DataFrame
) -> pd.DataFrame:
    """The starts of the notes that a listener may learn from."""
    used = {Path(path).resolve() for path in set(sources.to_numpy().flat)}
    rows = [
        (path, start, min(start + NOTE, end or np.inf), instrument)
        for (path, (start, end)), instrument in zip(locations(table), table[labels], strict=True)
        if instrument in instruments and Path(path).resolve() not in used
    ]
    known = pd.DataFrame(rows, columns=["path", "start", "end", "stimulus"])
    if unknown := instruments - set(known["stimulus"]):
        raise ValueError(
            f"there are no notes of {sorted(unknown)} to learn from, but those in the arpeggios"
        )
    return known
