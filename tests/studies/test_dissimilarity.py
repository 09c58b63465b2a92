import sys

import numpy as np
import pytest
import torch
from scipy.stats import spearmanr

import timbre_torch as tt
from scripts import fit_distance as script
from tests.helpers import note, tone
from timbre_torch.distance.fit import Pairs, balanced_weights
from timbre_torch.studies import RatedSounds, fit_distance

RATE = 8000


def rated_by(weights, seed, count=8, group=None):
    """Random tones, rated by a listener who has these weights."""
    draws = np.random.default_rng(seed).uniform([200, 0.2, 0.003], [2000, 0.4, 0.1], (count, 3))
    sounds = [tone(pitch, duration, RATE, ramp=ramp) for pitch, duration, ramp in draws]
    return RatedSounds(sounds, distances(weights, sounds), group)


def distances(weights, sounds):
    batch, lengths = tt.collate(sounds)
    return tt.TimbreDistance(RATE, weights=weights).pairwise(batch, lengths_a=lengths).numpy()


@pytest.mark.parametrize("prior", ["shipped", "even"])
def test_it_finds_a_listeners_weights_whatever_the_scale_and_the_gaps(prior):
    truth = {"brightness": 0.2, "attack": 1.0}
    first, second = rated_by(truth, 0), rated_by(truth, 1)
    lower = np.where(np.tri(8, k=-1), 3 + 9 * second.dissimilarity, np.nan)
    lower[5, 2] = np.nan
    sets = [first, RatedSounds(second.sounds, torch.from_numpy(lower))]
    fit = fit_distance(RATE, sets, prior=prior, shrinkage=1e-5)
    assert fit.weights["attack"] / fit.weights["brightness"] == pytest.approx(5, rel=0.05)
    assert min(fit.left_out) > 0.98


@pytest.mark.parametrize("prior", ["shipped", "balanced"])
def test_it_fits_the_general_preset(prior):
    sets = [rated_by({"envelope": 1, "partials": 0.2}, seed) for seed in (0, 1)]
    fit = fit_distance(RATE, sets, preset="general", prior=prior, shrinkage=1e-5)
    assert fit.weights["envelope"] / fit.weights["partials"] == pytest.approx(5, rel=0.05)
    assert min(fit.left_out) > 0.98
    assert tt.TimbreDistance(RATE, weights=fit.weights).preset == "general"


def test_balanced_weights_even_out_the_spread_and_not_the_mean():
    squares = np.array([[0, 100], [1, 116], [2, 132.0]])
    wide, narrow = (
        Pairs(np.sqrt(squares) * [scale, 1], np.arange(3), scale) for scale in (9, 1 / 9)
    )
    first, second = balanced_weights([wide, narrow])
    assert first / second == pytest.approx(4)


def test_one_set_is_scored_and_scaled_as_documented():
    rated, upper = rated_by({"sustain": 1}, 2), np.triu_indices(8, 1)
    fit = fit_distance(RATE, rated)
    fitted = distances(fit.weights, rated.sounds)[upper]
    assert fit.correlations == pytest.approx([spearmanr(fitted, rated.dissimilarity[upper])[0]])
    assert fitted.mean() == pytest.approx(1, rel=1e-4)
    assert fit.left_out is None


def test_a_left_out_group_has_no_say_in_its_weights():
    other, upper = rated_by({"brightness": 1}, 0), np.triu_indices(8, 1)
    group = [rated_by({"attack": 1}, seed, group="same author") for seed in (1, 2)]
    fit, without = fit_distance(RATE, [*group, other]), fit_distance(RATE, other)
    for index, (sounds, ratings, _) in enumerate(group):
        expected = spearmanr(distances(without.weights, sounds)[upper], ratings[upper])[0]
        assert fit.left_out[index] == pytest.approx(expected)
        assert fit.left_out[index] < fit.correlations[index]


def test_strong_shrinkage_keeps_the_shipped_proportions():
    fit = fit_distance(RATE, rated_by({"attack": 1}, 0), shrinkage=1e4)
    ratios = [fit.weights[name] / w for name, w in tt.TimbreDistance(RATE).weights.items()]
    assert ratios == pytest.approx([ratios[0]] * 10, rel=1e-3)


SOUNDS = [note(0.05, RATE, pitch) for pitch in (200, 300, 500)]
RATINGS = np.array([[0, 1, 3], [1, 0, 2], [3, 2, 0.0]])


@pytest.mark.parametrize(
    ("sounds", "ratings", "message"),
    [
        (SOUNDS[:2], RATINGS, r"shape \(2, 2\) for 2 sounds"),
        (SOUNDS[:1], [[0]], "at least three pairs"),
        (SOUNDS, np.full((3, 3), np.nan), "at least three pairs"),
        (SOUNDS, 1 - np.eye(3), "not all alike"),
        (SOUNDS, RATINGS + np.inf, "mark a missing rating with NaN"),
        (SOUNDS, 5 - RATINGS, "these are similarities"),
        (SOUNDS[:1] * 3, RATINGS, "are the sounds the same"),
        ([*SOUNDS[:2], torch.ones(2, 9)], RATINGS, r"sound 2 must have shape \(time,\)"),
        ([*SOUNDS[:2], SOUNDS[2] * np.nan], RATINGS, "sound 2 holds samples that are NaN"),
        (["a.wav"] * 3, RATINGS, r"sound 0 must be a waveform.*tt\.load"),
    ],
)
def test_bad_sets_are_named(sounds, ratings, message):
    with pytest.raises(ValueError, match=f"set 1: .*{message}"):
        fit_distance(RATE, [RatedSounds(SOUNDS, RATINGS), RatedSounds(sounds, ratings)])


def test_bad_options_and_a_missing_scipy_are_named(monkeypatch):
    good = {"sets": RatedSounds(SOUNDS, RATINGS)}
    for name, value in [
        ("sets", []),
        ("sets", SOUNDS),
        ("prior", "flat"),
        ("shrinkage", 0),
        ("preset", "vocal"),
    ]:
        with pytest.raises(ValueError, match=f"{name} must be"):
            fit_distance(RATE, **{**good, name: value})
    monkeypatch.setitem(sys.modules, "scipy", None)
    with pytest.raises(ImportError, match=r"timbre-torch\[studies\]"):
        fit_distance(RATE, **good)


@pytest.mark.slow
def test_the_shipped_weights_are_the_fit_and_predict_left_out_authors(shared):
    sets = script.read_sets(shared / "data" / "dissimilarity")
    assert (len(sets), len({rated.group for rated in sets.values()})) == (9, 6)
    fit = fit_distance(script.RATE, list(sets.values()), prior="even")
    assert fit.weights == pytest.approx(tt.TimbreDistance(script.RATE).weights, rel=2e-3)
    assert np.mean(fit.left_out) >= 0.68


@pytest.mark.slow
def test_the_general_weights_are_the_fit_and_beat_log_mel_on_left_out_studies(shared):
    folders = shared / "data" / "dissimilarity", shared / "data" / "dissimilarity_more"
    sets = [rated for folder in folders for rated in script.read_sets(folder).values()]
    groups = np.array([rated.group for rated in sets])
    assert (len(sets), len(set(groups))) == (16, 8)
    fit = fit_distance(script.RATE, sets, **script.GENERAL_FIT)
    shipped = tt.TimbreDistance(script.RATE, preset="general").weights
    assert fit.weights == pytest.approx(shipped, rel=2e-3)
    leads = np.subtract(fit.left_out, [*map(script.plain_log_mel, sets)])
    assert leads.mean() >= 0.05
    assert min(leads[groups == group].mean() for group in groups) >= -0.02
