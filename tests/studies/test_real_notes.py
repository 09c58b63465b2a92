"""Naming the paper's five instruments, from C4 to B5."""

import numpy as np
import pytest

import timbre_torch as tt
from scripts.compare_feature_sets import FIVE, across_sources, from_c4_to_b5, with_all_features


@pytest.mark.slow
def test_a_linear_classifier_carries_over_to_another_library(notes):
    five = with_all_features(from_c4_to_b5(tt.studies.list_sounds(notes), FIVE))
    assert len(five) == 235
    assert np.mean(across_sources(five, r"\.")) >= 0.85
