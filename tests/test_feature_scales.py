"""The comparison that most tests of features rest on can see a fault in any one of them."""

import pytest
import torch

import timbre_torch as tt
from tests.helpers import assert_same_features, note

RATE = 44100


@pytest.fixture(scope="module")
def row():
    """Two notes in a row, so that no descriptor stands still, and every band has some noise."""
    features = tt.TimbreFeatures(RATE)
    return features(torch.cat([note(0.3, RATE), note(0.3, RATE, 310, seed=1)])), features.names


def is_seen(wrong, values, names, column):
    changed = values.clone()
    changed[column] = wrong
    try:
        assert_same_features(changed, values, 1e-4, names)
    except AssertionError as error:
        return str(error).startswith(f"{names[column]} is off")
    return False


@pytest.mark.parametrize("wrong", [0, torch.nan])
def test_losing_any_one_of_the_421_features_is_seen(row, wrong):
    values, names = row
    assert len(names) == 421
    assert [name for at, name in enumerate(names) if not is_seen(wrong, *row, at)] == []
    assert_same_features(values * (1 + 5e-5), values, 1e-4, names)
