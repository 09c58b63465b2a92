"""Naming the paper's five instruments, from C4 to B5."""

import pytest

import timbre_torch as tt
from scripts.compare_feature_sets import across_libraries, five_instruments, our_features


@pytest.mark.slow
def test_a_linear_classifier_carries_over_to_another_library(notes):
    five = five_instruments(tt.studies.list_sounds(notes)).assign(label=lambda x: x["instrument"])
    assert len(five) == 235
    assert across_libraries(our_features(five["path"], robust=True), five, scaled=True) >= 0.87
