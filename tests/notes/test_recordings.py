"""The figures of docs/notes.md, on the recordings that the thresholds were not chosen on."""

import pytest

from scripts.note_onsets import JOINS, f_measure, ours, phrases, score


@pytest.mark.slow
def test_onsets_in_phrases_of_recorded_notes(notes):
    counts = score(ours, phrases(notes, "left out"))
    assert f_measure(counts["all"]) > 0.96
    assert min(f_measure(counts[kind]) for kind in JOINS) > 0.94
    assert f_measure(counts["room"]) > 0.9
    *_, unsplit, whole = counts["whole"]
    assert unsplit > 0.93 * whole
