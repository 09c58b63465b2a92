import subprocess
import sys

import numpy as np
import pyarrow
import pytest
from scipy.stats import wilcoxon

import timbre_torch as tt
from timbre_torch.studies.statistics.signed_ranks import signed_rank_p

INSTRUMENTS = ["cello", "clarinet", "saxophone", "trombone", "tuba"]
# For each instrument, the lowest and highest scale and rate. Nothing gives the tuba away.
PLANTED = {
    "cello": (0, 10, 0, 12),
    "clarinet": (11, 24, 0, 16),
    "saxophone": (0, 7, 21, 44),
    "trombone": (8, 16, 14, 31),
    "tuba": (99, 99, 99, 99),
}


def inside(instrument, scale, rate, margin=0):
    low, high, slow, fast = PLANTED[instrument]
    return (
        (low - margin * 4 <= scale)
        & (scale <= high + margin * 4)
        & (slow - margin * 5 <= rate)
        & (rate <= fast + margin * 5)
    )


def experiment(knows, participants=23, seed=0):
    """The paper's design. Listeners guess wherever they do not know."""
    random, grid = np.random.default_rng(seed), tt.studies.bubble_grid()
    rows = [
        (person, name, name if knows(name, s, r) else random.choice(INSTRUMENTS), s, r)
        for person in range(participants)
        for name in INSTRUMENTS
        for s, r in zip(grid.scale.tolist(), grid.rate.tolist(), strict=True)
    ]
    names = ("participant", "stimulus", "response", "scale", "rate")
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


@pytest.fixture(scope="module")
def trials():
    return experiment(inside)


@pytest.fixture(scope="module")
def result(trials):
    return tt.studies.analyse_bubbles(trials)


def test_the_grid_is_8_scales_by_12_rates_inside_the_papers_plane():
    grid = tt.studies.bubble_grid()
    assert len(set(zip(grid.scale.tolist(), grid.rate.tolist(), strict=True))) == 96
    assert (len(grid.scale.unique()), len(grid.rate.unique())) == (8, 12)
    assert 23.22 - 3 < grid.scale.max() < 23.22
    assert 43.07 - 3.75 < grid.rate.max() < 43.07
    assert (grid.scale_width, grid.rate_width) == (4, 5)


@pytest.mark.parametrize("instrument", INSTRUMENTS[:4])
def test_the_diagnostic_mask_finds_a_planted_region(result, instrument):
    mask = result.diagnostic[INSTRUMENTS.index(instrument)]
    plane = result.scales[:, None], result.rates
    assert mask[inside(instrument, *plane)].all()
    # The bubbles blur the region by their own width.
    assert not mask[~inside(instrument, *plane, margin=1.5)].any()


def test_guessing_gives_an_almost_empty_mask():
    results = [tt.studies.analyse_bubbles(experiment(lambda *_: False, seed=s)) for s in range(3)]
    assert np.mean([result.diagnostic for result in results]) < 0.02
    assert np.allclose(results[0].confusion, 0.2, atol=0.04)


def test_listeners_who_are_always_right_give_an_empty_mask():
    result = tt.studies.analyse_bubbles(experiment(lambda *_: True, participants=8))
    assert not result.diagnostic.any()
    assert np.array_equal(result.confusion, np.eye(5))


def test_the_masks_are_sums_of_equation_2(trials, result):
    correct, total = np.zeros((2, 48, 87))
    for person, played, named, scale, rate in zip(*trials.values(), strict=True):
        if (person, played) == (3, "trombone"):
            bubble = np.exp(
                -(((result.scales[:, None] - scale) / 4) ** 2 + ((result.rates - rate) / 5) ** 2)
                / 2
            )
            total += bubble
            correct += bubble * (named == played)
    assert np.allclose(result.correct[3, 3], correct, atol=1e-6)
    assert np.allclose(result.total[3, 3], total, atol=1e-6)
    assert np.allclose(result.proportion[3, 3], correct / total, atol=1e-6)
    excess = result.proportion[:, 4, 7, 9] - result.proportion[:, 4].mean((1, 2))
    assert result.proportion_p[4, 7, 9] == pytest.approx(wilcoxon(excess, alternative="greater")[1])


def test_confusions_are_averaged_over_participants_and_tested_against_chance():
    # Everyone calls a "b" an "a" three times in four, but for one busy listener who never errs.
    answers = [("a", "a"), ("b", "a"), ("b", "a"), ("b", "a"), ("b", "b")]
    rows = (
        [(p, *pair) for p in range(9) for pair in answers] + [(9, "a", "a")] + [(9, "b", "b")] * 50
    )
    who, played, named = zip(*rows, strict=True)
    zeros = [0] * len(rows)
    trials = {
        "participant": who,
        "stimulus": played,
        "response": named,
        "scale": zeros,
        "rate": zeros,
    }
    training = {"participant": [*range(10)] * 2, "stimulus": ["a"] * 10 + ["b"] * 10}
    training["response"] = training["stimulus"]
    result = tt.studies.analyse_bubbles(trials, training=training, scales=[0], rates=[0, 5])
    assert np.allclose(result.confusion, [[1, 0], [0.675, 0.325]])
    assert (result.confusion_p < 0.05).tolist() == [[True, False], [True, False]]
    assert result.confusion_p[0, 0] == pytest.approx(2**-10)
    assert result.training_p == pytest.approx([1, 2 * 2**-9])


def test_an_arrow_table_in_any_order_with_its_own_widths(trials, result):
    table = pyarrow.table(trials).take(np.random.default_rng(0).permutation(23 * 480))
    assert np.array_equal(tt.studies.analyse_bubbles(table).diagnostic, result.diagnostic)
    narrow = table.append_column("rate_width", pyarrow.array([2.5] * len(table)))
    middle = tt.studies.analyse_bubbles(narrow).total[..., 40]
    assert np.allclose(middle, result.total[..., 40] / 2, rtol=1e-3)


@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        ("rate", lambda rows: rows[1:], "equally long"),
        ("rate", lambda rows: [-1, *rows[1:]], "rate must be finite numbers of at least 0"),
        ("response", lambda rows: [None, *rows[1:]], "'response' of trials has missing values"),
        ("response", lambda rows: ["celo", *rows[1:]], "never hears celo"),
        ("participant", lambda rows: [99, *rows[1:]], "participant 99 never hears clarinet"),
    ],
)
def test_a_bad_column_is_named(trials, column, change, message):
    with pytest.raises(ValueError, match=message) as error:
        tt.studies.analyse_bubbles({**trials, column: change(trials[column])})
    assert len(str(error.value)) < 200


def test_other_mistakes_are_named(trials):
    with pytest.raises(ValueError, match="trials has no column 'stimulus'"):
        tt.studies.analyse_bubbles({"participant": [1]})
    with pytest.raises(TypeError, match="columns by name"):
        tt.studies.analyse_bubbles([(1, "a", "a", 0, 0)])
    with pytest.raises(ValueError, match="alpha must be"):
        tt.studies.analyse_bubbles(trials, alpha=5)
    with pytest.raises(ValueError, match="rates must be"):
        tt.studies.analyse_bubbles(trials, rates=[])
    with pytest.raises(ValueError, match=r"training has labels that trials lacks: \['horn'\]"):
        tt.studies.analyse_bubbles(
            trials, training={"participant": [0], "stimulus": ["horn"], "response": ["tuba"]}
        )
    with pytest.warns(UserWarning, match="with 3 participants"):
        tt.studies.analyse_bubbles(experiment(inside, participants=3))


@pytest.mark.slow
def test_without_scipy_the_stimuli_work_and_the_analysis_names_the_remedy():
    program = """
import sys; sys.modules["scipy"] = None
import timbre_torch as tt
print(len(tt.studies.am_tone(8000, carrier=500, rate=70)))
row = dict(participant=[0], stimulus=[0], response=[0], scale=[0], rate=[0])
tt.studies.analyse_bubbles(row)
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout == "8000\n"
    assert "pip install 'timbre-torch[studies]'" in run.stderr


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize("participants", [2, 7])
def test_few_participants_with_ties_get_scipys_p_values(participants, alternative):
    differences = np.random.default_rng(0).integers(-2, 5, (participants, 12)) / 10
    expected = [wilcoxon(d, alternative=alternative)[1] if d.any() else 1 for d in differences.T]
    np.testing.assert_allclose(signed_rank_p(differences, alternative), expected)


@pytest.mark.slow
def test_thirteen_participants_with_ties_are_analysed_on_the_whole_plane():
    trials = experiment(lambda name, s, r: name == "tuba" or inside(name, s, r), participants=13)
    result = tt.studies.analyse_bubbles(trials)
    assert result.confusion_p[4, 4] == 0.5**13
    assert result.diagnostic.any((1, 2)).tolist() == [True, True, True, True, False]
