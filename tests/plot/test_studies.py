"""The studies' results are drawn under their own labels."""

import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.cluster import hierarchy

from timbre_torch import plot, studies

NAMES = [r"$\b$", "_a", "oboe"]
# No two cells are equal, so that a transposed or reordered picture fails.
SHARES = np.array([[0.7, 0.3, 0.0], [0.1, 0.5, 0.4], [0.05, 0.15, 0.8]])
CELLS = [(NAMES[row], NAMES[column], SHARES[row, column]) for row, column in np.ndindex(3, 3)][::-1]


@pytest.fixture(scope="module")
def bubbles():
    """The oboe is named only at low scales and high rates. The axes are given in falling order."""
    scales, rates = np.linspace(20, 0, 5), np.linspace(40, 0, 9)
    trials = pd.MultiIndex.from_product(
        [range(10), NAMES, scales, rates], names=["participant", "stimulus", "scale", "rate"]
    ).to_frame(index=False)
    is_missed = trials.eval("stimulus == 'oboe' and (scale > 5 or rate < 25)")
    trials["response"] = trials["stimulus"].mask(is_missed, "_a")
    return studies.analyse_bubbles(trials, scales=scales, rates=rates)


@pytest.fixture
def classification():
    rows = [("Bayesian network", *cell) for cell in CELLS]
    rows += [("k-NN", second, first, share) for first, second, share in CELLS]
    columns = ["classifier", "presented", "detected", "share"]
    return studies.Classification(None, pd.DataFrame(rows, columns=columns))


@pytest.fixture
def similarity():
    rows = [("CQT-SEC", "instrument", *cell) for cell in CELLS]
    rows += [("MFCC", "family", first, second, -value) for first, second, value in CELLS]
    columns = ["feature", "level", "first", "second", "similarity"]
    return studies.Similarity(pd.DataFrame(rows, columns=columns), None, None)


@pytest.fixture
def redundancy():
    tree = hierarchy.linkage([[0.0], [0.9], [0.1], [0.7], [0.02]], "median")
    descriptors = pd.DataFrame({"descriptor": list("abcde"), "group": [1, 2, 1, 2, 1]})
    return studies.Redundancy(None, None, descriptors, tree, None, 2, 1, 1)


def texts(labels):
    return [label.get_text() for label in labels]


def assert_matrix(ax, values):
    np.testing.assert_allclose(ax.collections[0].get_array(), values)
    assert texts(ax.get_xticklabels()) == texts(ax.get_yticklabels()) == NAMES
    assert ax.axis() == (-0.5, 2.5, 2.5, -0.5)


def test_a_confusion_matrix_has_a_row_for_each_presented_class(classification, bubbles):
    ax = plot.confusion_matrix(classification)
    assert_matrix(ax, 100 * SHARES)
    numbers = {text.get_position(): text.get_text() for text in ax.texts}
    assert (numbers[1, 0], numbers[0, 1], len(numbers)) == ("30", "10", 8)
    assert_matrix(plot.confusion_matrix(classification, "k-NN"), 100 * SHARES.T)
    named = 100 * (2 * 4) / (5 * 9)
    assert_matrix(
        plot.confusion_matrix(bubbles), [[100, 0, 0], [0, 100, 0], [0, 100 - named, named]]
    )


def test_a_similarity_matrix_shows_the_chosen_feature_and_level(similarity):
    assert_matrix(plot.similarity_matrix(similarity), SHARES)
    assert_matrix(plot.similarity_matrix(similarity, "MFCC", level="family"), -SHARES)


def test_a_mask_lies_where_the_instrument_was_named(bubbles):
    ax = plot.diagnostic_mask(bubbles, "oboe")
    mesh, hatched = ax.collections
    assert mesh.get_array()[0, -1] > 80 > 20 > mesh.get_array()[-1, 0]
    (outline,) = hatched.get_paths()
    inside = [[outline.contains_point((x, y)) for x in bubbles.rates] for y in bubbles.scales]
    np.testing.assert_array_equal(inside, bubbles.diagnostic[2])
    assert outline.contains_point((40, 0))
    assert not outline.contains_point((0, 20))
    assert len(ax.child_axes) == 1
    assert not plot.diagnostic_mask(bubbles, "oboe", colorbar=False).child_axes


def test_a_dendrogram_keeps_each_group_together_in_its_colour(redundancy):
    ax = plot.descriptor_dendrogram(redundancy)
    labels = ax.get_yticklabels()
    colours = {label.get_text(): label.get_color() for label in labels}
    assert colours == {"a": "C1", "b": "C2", "c": "C1", "d": "C2", "e": "C1"}
    (parting,) = ax.lines
    below = {x.get_text() for x in labels if x.get_position()[1] < parting.get_ydata()[0]}
    assert below in ({"b", "d"}, {"a", "c", "e"})
    heights = {
        matplotlib.colors.to_hex(links.get_color()[0]): max(x[1, 0] for x in links.get_segments())
        for links in ax.collections
    }
    expected = {"C1": 0.09, "C2": 0.2, "0.4": 0.745}
    assert heights == pytest.approx({matplotlib.colors.to_hex(x): y for x, y in expected.items()})


def test_each_draws_into_the_given_axes_and_is_saved_with_its_names_as_text(
    bubbles, classification, similarity, redundancy
):
    figure, svg, pdf = Figure(), io.BytesIO(), io.BytesIO()
    axes = figure.subplots(4)
    assert list(axes) == [
        plot.diagnostic_mask(bubbles, NAMES[0], ax=axes[0]),
        plot.confusion_matrix(classification, ax=axes[1]),
        plot.similarity_matrix(similarity, ax=axes[2]),
        plot.descriptor_dendrogram(redundancy, ax=axes[3]),
    ]
    before = matplotlib.rcParams["pdf.fonttype"]
    plot.save(figure, svg, format="svg", dpi=50)
    plot.save(figure, pdf, format="pdf", dpi=50)
    written = [one.text for one in ElementTree.fromstring(svg.getvalue()).iterfind(".//{*}text")]
    assert written.count(NAMES[0]) == 5
    assert (b"/FontFile2" in pdf.getvalue(), b"/Type3" in pdf.getvalue()) == (True, False)
    assert matplotlib.rcParams["pdf.fonttype"] == before
    assert not pyplot.get_fignums()


def test_a_wrong_result_or_choice_is_named_and_opens_no_figure(bubbles, classification, similarity):
    with pytest.raises(TypeError, match="whole result of descriptor_redundancy, got Similarity"):
        plot.descriptor_dendrogram(similarity)
    with pytest.raises(TypeError, match="whole result of instrument_similarity, got DataFrame"):
        plot.similarity_matrix(similarity.pairs)
    with pytest.raises(ValueError, match="level must be one of 'instrument', got 'family'"):
        plot.similarity_matrix(similarity, level="family")
    with pytest.raises(ValueError, match="classifier must be one of 'Bayesian network', 'k-NN'"):
        plot.confusion_matrix(classification, "SVM")
    with pytest.raises(ValueError, match="no classifier to choose"):
        plot.confusion_matrix(bubbles, "k-NN")
    with pytest.raises(ValueError, match=r"instrument must be one of .* got 'tuba'"):
        plot.diagnostic_mask(bubbles, "tuba")
    with pytest.raises(TypeError, match=r"such as ax\.figure, got Axes"):
        plot.save(Figure().subplots(), io.BytesIO())
    assert not pyplot.get_fignums()
