"""The figures of docs/recordings.md, on real notes."""

import numpy as np
import pytest

from scripts import measure_attack, measure_trust
from timbre_torch.features import TimbreFeatures, trust
from timbre_torch.features.summaries import further_names


def test_the_stored_table_covers_every_feature():
    names = {*TimbreFeatures(8000).names, *further_names()}
    assert trust.moved_by(robust=True).keys() == trust.moved_by(robust=False).keys() == names


@pytest.mark.slow
@pytest.mark.usefixtures("shared")
def test_few_features_move_under_noise_or_mp3():
    """On other notes than those of the stored table. A constant feature counts as moved."""
    notes = [note[:66150] for note in measure_trust.choose_notes(seed=1)]
    moved = measure_trust.count_moved(measure_trust.measure(notes, True, ["noise", "mp3"]))
    assert moved["noise"] <= 15
    assert moved["mp3"] <= 8


@pytest.mark.slow
@pytest.mark.usefixtures("shared")
def test_a_ramp_of_one_decibel_seldom_moves_the_attack():
    seconds = measure_attack.attacks(robust=True, step=4)
    assert measure_attack.share_changed(seconds) <= 0.04
    assert 0.03 < np.median(seconds) < 0.2
