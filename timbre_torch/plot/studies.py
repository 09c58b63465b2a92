"""The masks, matrices and tree of the papers' experiments."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from matplotlib.axes import Axes

from timbre_torch.core.checks import check_choice, check_flag
from timbre_torch.core.precision import Array
from timbre_torch.plot import drawing
from timbre_torch.plot.drawing import RATE, SCALE, Colours

if TYPE_CHECKING:
    from timbre_torch.studies.papers.bubbles import BubblesAnalysis
    from timbre_torch.studies.papers.classification import Classification
    from timbre_torch.studies.papers.redundancy import Redundancy
    from timbre_torch.studies.papers.similarity import Similarity

_MOST_WITH_NUMBERS = 16  # classes
_LEAF_STEP = 10  # SciPy's distance between the leaves of a dendrogram


def diagnostic_mask(
    found: "BubblesAnalysis", instrument: object, *, ax: Axes | None = None, colorbar: bool = True
) -> Axes:
    """Where in the modulation power spectrum an instrument is recognised (Thoret et al., Fig. 2).

    The colour is the percentage of right answers, averaged over the participants. The diagnostic
    mask, where it is significantly above its mean, is hatched.

    Args:
        found: The result of `studies.analyse_bubbles`.
        instrument: One of its ``instruments``.
        ax: Where to draw; by default in a new figure.
        colorbar: Draw the colour bar. All masks have the same scale, so a row needs only one.
    """
    _check_result(found, "diagnostic", "analyse_bubbles")
    names, colorbar = list(map(str, found.instruments)), check_flag("colorbar", colorbar)
    index = names.index(check_choice("instrument", str(instrument), names))
    scales, rows = np.unique(found.scales, return_index=True)
    rates, columns = np.unique(found.rates, return_index=True)
    cells, edges = np.ix_(rows, columns), (drawing.edges_of(rates), drawing.edges_of(scales))
    ax = drawing.axes(ax, "", RATE, SCALE, size=(5, 3.5))
    ax.set_title(drawing.legible(names[index]), parse_math=False)
    colours = Colours("Right answers (%)" if colorbar else "", 0, 100, "viridis")
    drawing.paint(ax, 100 * found.proportion[:, index].mean(0)[cells], *edges, colours)
    # With a point on each side of every edge, the outline follows the cells.
    mask = np.pad(found.diagnostic[index][cells].repeat(2, 0).repeat(2, 1), 1)
    corners = (one.repeat(2) for one in edges)
    hatched = ax.contourf(*corners, mask, [0.5, 1.5], colors="none", hatches=["//"])
    hatched.set(edgecolor="red", linewidth=1)
    return ax


def similarity_matrix(
    found: "Similarity",
    feature: str = "CQT-SEC",
    *,
    level: str = "instrument",
    ax: Axes | None = None,
) -> Axes:
    """The mean similarity of the notes of every two classes (Rafii, Fig. 3 and 5).

    The colours span this matrix's own range, because each feature has a different one.

    Args:
        found: The result of `studies.instrument_similarity`.
        feature: ``"CQT-SEC"`` or ``"MFCC"``, or either followed by ``" without the first"``.
        level: ``"instrument"``, or ``"family"`` if the study was given families.
        ax: Where to draw; by default in a new figure.
    """
    _check_result(found, "pairs", "instrument_similarity")
    pairs = _rows_with(_rows_with(found.pairs, "feature", feature), "level", level)
    matrix = pairs.pivot(index="first", columns="second", values="similarity")
    values = matrix.to_numpy()
    ax = drawing.axes(ax, feature, "", "", size=_matrix_size(len(values)))
    colours = Colours("Cosine similarity", values.min(), values.max(), "viridis")
    return _paint_matrix(ax, values, matrix.index, colours)


def confusion_matrix(
    found: "Classification | BubblesAnalysis",
    classifier: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """How often each class (a row) was given each answer (a column), in per cent.

    With up to 16 classes, the cells also show their numbers, unless those round to 0.

    Args:
        found: The result of `studies.classify_instruments` or of `studies.analyse_bubbles`.
        classifier: One of the classifiers of `classify_instruments`. The default is
            ``"Bayesian network"``.
        ax: Where to draw; by default in a new figure.
    """
    _check_result(found, "confusion", "classify_instruments or analyse_bubbles")
    if isinstance(found.confusion, np.ndarray):
        if classifier is not None:
            raise ValueError("the result of analyse_bubbles has no classifier to choose")
        title, shares = "Confusions", found.confusion
        names = cast("BubblesAnalysis", found).instruments
    else:
        title = "Bayesian network" if classifier is None else classifier
        rows = _rows_with(found.confusion, "classifier", title)
        matrix = rows.pivot(index="presented", columns="detected", values="share")
        shares, names = matrix.to_numpy(), matrix.index
    ax = drawing.axes(ax, title, "Answer", "Presented", size=_matrix_size(len(names)))
    _paint_matrix(ax, 100 * shares, names, Colours("Answers (%)", 0, 100, "Blues"))
    if len(names) <= _MOST_WITH_NUMBERS:
        for (row, column), share in np.ndenumerate(shares):
            if percent := round(100 * share):
                ink = "white" if share > 0.6 else "black"
                ax.text(column, row, str(percent), color=ink, ha="center", va="center")
    return ax


def descriptor_dendrogram(found: "Redundancy", *, ax: Axes | None = None) -> Axes:
    """The tree of the toolbox's descriptors (Peeters et al., Fig. 4).

    Dotted lines separate the groups. Group ``n`` has matplotlib's colour ``f"C{n}"``. With the
    paper's median linkage a later merge may lie lower than an earlier one, so branches can cross.

    Args:
        found: The result of `studies.descriptor_redundancy`.
        ax: Where to draw; by default in a new figure. Allow 0.15 inches per descriptor.
    """
    _check_result(found, "linkage", "descriptor_redundancy")
    from scipy.cluster import hierarchy

    names, groups = (found.descriptors[name].to_numpy() for name in ("descriptor", "group"))
    colours = [f"C{group}" for group in groups]
    group_of_node = list(groups)
    for first, second in found.linkage[:, :2].astype(int):
        is_pure = group_of_node[first] == group_of_node[second]
        group_of_node.append(group_of_node[first] if is_pure else None)
        colours.append(colours[first] if is_pure else "0.4")
    size = 6, 1 + 0.15 * len(names)
    ax = drawing.axes(ax, "Descriptors", "1 \N{MINUS SIGN} |Spearman's correlation|", "", size=size)
    leaves = hierarchy.dendrogram(
        found.linkage,
        orientation="right",
        labels=list(names),
        leaf_font_size="small",
        link_color_func=colours.__getitem__,
        ax=ax,
    )["leaves"]
    for label, leaf in zip(ax.get_yticklabels(), leaves, strict=True):
        label.set_color(colours[leaf])
    for last in np.flatnonzero(np.diff(groups[leaves])).tolist():
        ax.axhline(_LEAF_STEP * (last + 1), color="0.7", linestyle=":", linewidth=0.8)
    return ax


def _check_result(found: object, field: str, study: str) -> None:
    """By a field, since the results' classes need the extra `studies`."""
    if field not in getattr(found, "_fields", ()):
        raise TypeError(f"found must be the whole result of {study}, got {type(found).__name__}")


def _rows_with(table: Any, column: str, value: str) -> Any:
    return table[table[column] == check_choice(column, value, list(table[column].unique()))]


def _matrix_size(classes: int) -> tuple[float, float]:
    side = min(max(4, 1.5 + 0.3 * classes), 20)
    return side + 1, side


def _paint_matrix(ax: Axes, values: Array, labels: Iterable[object], colours: Colours) -> Axes:
    names, places = [drawing.legible(str(label)) for label in labels], np.arange(len(values))
    edges = np.arange(len(values) + 1.0) - 0.5
    drawing.paint(ax, values, edges, edges, colours)
    ax.set_xticks(places, names, rotation=45, ha="right", rotation_mode="anchor", parse_math=False)
    ax.set_yticks(places, names, parse_math=False)
    ax.set_ylim(edges[-1], edges[0])
    return ax
