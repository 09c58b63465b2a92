"""Each study on data whose answer is known."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
import soundfile
import torch
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr

import timbre_torch as tt
from tests.helpers import tone
from tests.studies.conftest import RATE, feature_table
from tests.tiers import quick_for
from timbre_torch import studies
from timbre_torch.features import feature_names
from timbre_torch.studies.estimators.baselines import mfcc
from timbre_torch.studies.papers.subsets import DESCRIPTORS


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_classification_finds_the_set_that_holds_the_answer(random):
    names = feature_names(["auditory.spectrum_*", "auditory.onset_*", "auditory.offset_*"])
    # b and c are alike but for their number, so that the two accuracies differ.
    labels = np.repeat(["a", "b", "c"], [60, 20, 20])
    values = random.normal(size=(100, 102))
    values[labels == "a", 42:82] += 4
    found = studies.classify_instruments(feature_table(names, values), labels, folds=2, repeats=2)
    assert len(found.accuracy) == 16
    for _, row in found.accuracy.iterrows():
        if "onset" in row["features"]:
            assert row["accuracy"] == pytest.approx(0.8, abs=0.08)
            assert row["balanced_accuracy"] == pytest.approx(2 / 3, abs=0.12)
        else:
            assert row["balanced_accuracy"] == pytest.approx(1 / 3, abs=0.12)
    shares = found.confusion.set_index(["classifier", "presented", "detected"])["share"]
    np.testing.assert_allclose(shares.groupby(level=[0, 1]).sum(), 1)
    assert (shares["k-NN", "a", "a"], shares["k-NN", "b", "a"]) == (1, 0)


def test_the_search_covers_the_papers_subsets_and_finds_the_planted_pair(random):
    assert sum(len(list(itertools.combinations(DESCRIPTORS, n))) for n in range(1, 6)) == 4943
    labels, values = np.repeat(range(3), 10), random.normal(size=(30, 15))
    values[labels == 1, 3] += 20
    values[labels == 2, 11] += 20
    values[:, 11] *= 1000  # standardising undoes it
    found = studies.search_descriptors(feature_table(DESCRIPTORS, values), labels, max_size=2)
    assert len(found) == 15 + 105
    assert found.iloc[0].tolist() == [(DESCRIPTORS[3], DESCRIPTORS[11]), 2, 0, 0.01]
    assert found["error"][1] > 0


def test_the_search_tells_luck_from_structure(random):
    table = feature_table(list("abcdefgh"), random.normal(size=(12, 8)))
    found = studies.search_descriptors(table, [0, 1] * 6, features=["?"], max_size=3, restarts=2)
    assert found["error"][0] <= 0.25
    assert found["p"][0] > 0.1
    with pytest.raises(ValueError, match="lower max_size"):
        studies.search_descriptors(table, [0, 1] * 6, features=["mps.*"])


@pytest.mark.slow
def test_redundancy_finds_the_planted_groups(random):
    names = feature_names(["toolbox.*"])
    kinds = [re.sub(r"_\d+$", "", name.split(".")[2]) for name in names]
    factor_of = {kind: at % 5 for at, kind in enumerate(dict.fromkeys(kinds))}
    values = random.normal(size=(200, 5))[:, [factor_of[kind] for kind in kinds]]
    values = values + 0.2 * random.normal(size=values.shape)
    # Neither a sign nor a monotonic warp counts.
    table = feature_table(names, np.exp(values) * random.choice([-1, 1], len(names)))
    found = studies.descriptor_redundancy(table)

    planted = [factor_of[name.partition(".")[0]] for name in found.descriptors["descriptor"]]
    assert found.groups == len(set(zip(planted, found.descriptors["group"], strict=True))) == 5
    assert found.cophenetic > 0.95
    r = spearmanr(table["toolbox.envelope.attack"], table["toolbox.envelope.decay"]).statistic
    assert found.distances.loc["attack", "decay"] == pytest.approx(1 - abs(r))
    assert found.choices["differs"].value_counts().to_dict() == {
        "both": 20,
        "representation": 20,
        "statistic": 5,
    }


def test_redundancy_tells_the_statistic_from_the_representation(random):
    """Here the medians and the ranges form different groups, alike in all representations."""
    names, factors, factor_of = feature_names(["toolbox.*"]), random.normal(size=(100, 4)), {}
    columns = [factor_of.setdefault(name.split(".", 2)[2], random.integers(4)) for name in names]
    table = feature_table(names, factors[:, columns] + 0.1 * random.normal(size=(100, len(names))))
    table["toolbox.envelope.decay"] = 0.0
    with pytest.warns(UserWarning, match="same for all sounds: toolbox.envelope.decay$"):
        r = studies.descriptor_redundancy(table).choices.groupby("differs")["r"]
    assert r.min()["representation"] > 0.95
    assert r.max()["statistic"] < 0.3


def test_similarities_are_mean_cosines_between_different_notes(band):
    found = studies.instrument_similarity(band, duration=1)
    paths = sorted(band.glob("*/*.wav"))
    notes = torch.stack([torch.nn.functional.pad(tt.load(path)[0], (0, 4800)) for path in paths])
    vectors = tt.CQTSEC(RATE)(notes).coefficients.flatten(1).numpy()
    cosines = 1 - cdist(vectors, vectors, "cosine")
    pairs = found.pairs.set_index(["feature", "first", "second"])["similarity"]
    assert pairs["CQT-SEC", "bright", "hollow"] == pytest.approx(cosines[:6, 6:].mean(), abs=1e-5)
    within = cosines[6:, 6:][np.triu_indices(6, 1)].mean()
    assert pairs["CQT-SEC", "hollow", "hollow"] == pytest.approx(within, abs=1e-5)
    assert found.separation.iloc[0].tolist() == ["CQT-SEC", "instrument", 1, 1]


def test_families_pool_their_instruments(band):
    labels = np.repeat(list("abcd"), 3)
    families = {"a": "x", "b": "x", "c": "y", "d": "y"}
    found = studies.instrument_similarity(band, labels, families=families, duration=1).pairs
    expected = studies.instrument_similarity(band, duration=1).pairs["similarity"]
    np.testing.assert_allclose(found.query("level == 'family'")["similarity"], expected)
    with pytest.raises(ValueError, match=r"family of \['d'\]"):
        studies.instrument_similarity(band, labels, families=dict.fromkeys("abc", "x"))


def test_the_mfcc_baseline_shifts_only_its_first_coefficient_with_gain():
    noise, transform = torch.randn(RATE), mfcc(RATE, 1024, 512)
    shift = (transform(10 * noise) - transform(noise))[:, 5]
    np.testing.assert_allclose(shift, [20 * 128**0.5] + [0] * 19, atol=1e-2)


def test_tones_clicks_and_noise_part_in_the_texture_planes(tmp_path):
    for number in range(4):
        clicks = (torch.arange(RATE) % (2000 + 300 * number) == 1000).float()
        steady = tone(400 + 150 * number, 1, RATE, ramp=0.1)
        for name, sound in {"click": clicks, "tone": steady, "noise": torch.randn(RATE)}.items():
            (tmp_path / name).mkdir(exist_ok=True)
            soundfile.write(tmp_path / name / f"{number}.wav", 0.2 * sound, RATE)
    found = studies.place_textures(tmp_path)
    means = found.sounds.groupby("folder")[["tract.pulsality", "tract.tonality", "tract.noisiness"]]
    assert means.mean().idxmax().tolist() == ["click", "tone", "noise"]
    assert (found.separation.query("weighting == 'energy'")["accuracy"] == 1).all()
    r = np.corrcoef(found.sounds["tract.pulsality"], found.sounds["tract.tonality"])[0, 1]
    assert found.correlations.iloc[0].tolist() == [
        "energy",
        "pulsality",
        "tonality",
        pytest.approx(r),
    ]


@pytest.fixture
def rated(random):
    places = np.linalg.qr(random.normal(size=(12, 3)) @ np.eye(3))[0]
    places = np.linalg.qr(places - places.mean(0))[0] * [3, 1, 0]
    names = [f"s{number}.wav" for number in range(12)]
    table = feature_table(["x.wide", "x.narrow", "x.flat"], places, path=[f"a/{n}" for n in names])
    return table, pd.DataFrame(cdist(places, places), names, names)


@pytest.mark.parametrize("form", quick_for(["stems"], ["array", "names", "stems"]))
def test_mds_finds_the_axes_behind_the_ratings(rated, form):
    table, matrix = rated
    matrix = matrix.to_numpy() if form == "array" else matrix.iloc[::-1, np.roll(np.arange(12), 5)]
    if form == "stems":
        matrix = matrix.rename(index=lambda n: n[:-4], columns=lambda n: n[:-4])
    found = studies.correlate_with_mds(table, matrix, features=["x.*"], dimensions=2)
    strongest = found.correlations.groupby("dimension").first()
    assert strongest["feature"].tolist() == ["x.wide", "x.narrow"]
    np.testing.assert_allclose([*strongest["r"].abs(), found.explained], 1, atol=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.reset_index(), "index_col=0"),
        (lambda m: m.rename(columns={"s0.wav": "t.wav"}), "must name the same sounds"),
        (lambda m: m.rename(index={"s0.wav": "t"}, columns={"s0.wav": "t"}), "'t', which fits 0"),
        (lambda m: m.to_numpy()[:5, :5], r"shape \(12, 12\)"),
        (lambda m: m.where(m < m.max(axis=None)), "must rate every pair"),
        (lambda m: 10 - m, "these are similarities"),
    ],
)
def test_a_bad_matrix_is_named(rated, change, message):
    with pytest.raises(ValueError, match=message):
        studies.correlate_with_mds(rated[0], change(rated[1]), features=["x.*"])
