"""The constant-Q and the modulation sets, as columns of a table."""

import pytest
import torch

import timbre_torch as tt
from tests.helpers import assert_same_features
from timbre_torch.cqt.coefficients import CQTSEC
from timbre_torch.features import SETS
from timbre_torch.mps.spectrum import ModulationPowerSpectrum


@pytest.mark.parametrize(
    ("name", "analyser", "count"), [("cqt", CQTSEC, 38), ("mps", ModulationPowerSpectrum, 96)]
)
def test_the_set_joins_the_features_and_extraction(name, analyser, count, folder, monkeypatch):
    monkeypatch.setitem(SETS, name, analyser)
    features = tt.TimbreFeatures(16000, sets=[name])
    assert len(set(features.names)) == count
    assert features.names == tt.TimbreFeatures(96000, sets=[name]).names
    table = tt.extract(folder, sample_rate=16000, sets=[name]).table
    assert tuple(table.column_names[3:]) == features.names
    for row in table.to_pylist():
        alone = analyser(16000).summary(tt.load(row["path"], sample_rate=16000)[0])
        assert_same_features(
            torch.tensor([row[one] for one in features.names]), alone, 1e-4, features.names
        )
