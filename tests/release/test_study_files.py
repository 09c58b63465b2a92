"""Stimuli, distance weights and fitted estimators that a release wrote still serve."""

import json
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone
from sklearn.neighbors import KNeighborsClassifier

import timbre_torch as tt
from tests.release.comparison import TOLERANCE
from tests.release.record import every_release

pytestmark = [every_release, pytest.mark.usefixtures("files")]


def test_listeners_hear_released_stimuli():
    stimuli, index = tt.studies.list_sounds("stimuli"), pd.read_csv("stimuli/index.csv")
    assert [Path(path).name for path in stimuli["path"]] == list(index["path"])
    conditions = ["stimulus", "scale", "rate", "note_1"]
    pd.testing.assert_frame_equal(stimuli[conditions], index[conditions], check_dtype=False)

    kept = stimuli[[Path(path).exists() for path in stimuli["path"]]]
    options = {"classifier": KNeighborsClassifier(1), "features": ["cqt.*.mean"], "listeners": 1}
    trials, training = tt.studies.simulate_listeners(kept, "notes", "label", **options)
    assert list(trials["stimulus"]) == list(training["response"]) == ["bowed", "plucked"]


def test_distance_weights_give_the_released_distance(record):
    released = json.loads(Path("distance.json").read_bytes())
    distance = tt.TimbreDistance(8000, weights="distance-weights.json")
    assert distance.weights.items() >= released["weights"].items()
    found = float(distance(*record.inputs["sounds"]))
    assert found == pytest.approx(released["distance"], rel=TOLERANCE)


# That scikit-learn has moved on since is no fault of ours.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["BayesianNetwork", "TimbreVectorizer", "WeightedKNN"])
@pytest.mark.parametrize(
    ("suffix", "load"),
    [("pickle", pickle.load), ("pt", partial(torch.load, weights_only=False))],
    ids=["pickle", "torch.save"],
)
def test_a_fitted_estimator_gives_the_released_answers(name, suffix, load):
    with Path(f"estimators/{name}.{suffix}").open("rb") as file:
        stored = load(file)
    estimator = pickle.loads(pickle.dumps(stored["estimator"]))
    # A clone needs every option of the constructor, those added since too.
    assert type(clone(estimator)) is getattr(tt.studies, name)
    refitted = clone(estimator).fit(*stored["training"])
    for one in (estimator, refitted):
        for attribute, expected in stored["fitted"].items():
            assert_same(getattr(one, attribute), expected)
        for method, expected in stored["results"].items():
            assert_same(getattr(one, method)(stored["given"]), expected)


def assert_same(actual, expected):
    if np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(actual, expected, rtol=TOLERANCE, atol=1e-12)
    else:
        np.testing.assert_array_equal(actual, expected)
