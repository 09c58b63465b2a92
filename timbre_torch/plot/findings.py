"""Sensitivity maps, and sounds on the plane of two features."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from timbre_torch.plot import drawing
from timbre_torch.plot.drawing import FREQUENCY, TIME, Cells, Colours
from timbre_torch.plot.inputs import to_array

if TYPE_CHECKING:
    from timbre_torch.studies.papers.bubbles import Table
    from timbre_torch.synthesis.sensitivities import Sensitivity


def sensitivity(found: "Sensitivity", *, ax: Axes | None = None) -> Axes:
    """The map that `synthesis.sensitivity` returns, on an ERB axis.

    Boosting the sound where the map is red raises the feature, and where it is blue lowers it.

    Args:
        found: The result of `synthesis.sensitivity`.
        ax: Where to draw; by default in a new figure.
    """
    step = np.diff(drawing.edges_of(to_array(found.times))).mean()
    cells = Cells.of(found.map, 1 / step)
    ax = drawing.axes(ax, "Sensitivity", TIME, FREQUENCY)
    colours = Colours.about_zero("Change per dB", cells.values)
    return drawing.paint_bands(ax, cells, found.frequencies, "erb", colours)


def texture_plane(
    sounds: "Table",
    labels: str = "folder",
    *,
    x: str = "tract.pulsality",
    y: str = "tract.tonality",
    ax: Axes | None = None,
) -> Axes:
    """A dot for each sound of a feature table, with a colour and a shape for each class.

    Args:
        sounds: Columns by name, such as the ``sounds`` of `studies.place_textures`.
        labels: The column of classes.
        x: The column for the horizontal axis.
        y: The column for the vertical axis.
        ax: Where to draw; by default in a new figure.
    """
    across, upwards, classes = (_column(sounds, name) for name in (x, y, labels))
    names, classes = (_axis_label(x), _axis_label(y)), classes.astype(str)
    ax = drawing.axes(ax, "", *names)
    dots = [
        ax.scatter(across[classes == one], upwards[classes == one], 18, marker=marker)
        for one, marker in zip(np.unique(classes), itertools.cycle("os^vDPX"))
    ]
    entries = [drawing.legible(one) for one in np.unique(classes)]
    legend = ax.legend(dots, entries, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax


def _column(table: "Table", name: str) -> NDArray[Any]:
    try:
        return np.asarray(table[name])
    except KeyError:
        raise ValueError(f"the sounds have no column {name!r}") from None


def _axis_label(name: str) -> str:
    if not name.startswith("tract."):
        return name
    return f"{name.removeprefix('tract.').replace('_', ' ').capitalize()} (ln share)"
