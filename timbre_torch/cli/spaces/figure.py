"""The space as a figure for a paper."""

import warnings
from typing import BinaryIO

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from timbre_torch.cli.spaces import captions, geometry, wording
from timbre_torch.cli.spaces.space import Space
from timbre_torch.core.precision import Array
from timbre_torch.plot.saving import PRINT_DPI, keeping_text

_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "diamond": "D", "cross": "P"}
_SIDE, _TREE_HEIGHT, _LEGEND_ROW = 4.2, 2.4, 0.2  # inches
_MOST_LEAVES_NAMED = 60


def save(space: Space, maps: list[geometry.Map], file: BinaryIO, format: str) -> None:
    # Names are drawn as they are, so a $ starts no formula.
    style = matplotlib.rc_context(
        {
            "text.parse_math": False,
            "text.usetex": False,
            "axes.formatter.use_mathtext": False,
            "font.size": 8,
        }
    )
    with style, keeping_text(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        _draw(space, maps).savefig(file, format=format, dpi=PRINT_DPI, bbox_inches="tight")
    # Matplotlib warns of each missing letter.
    fonts = "the figure's font lacks letters of some names; an .svg figure keeps them"
    messages = (str(one.message) for one in caught if issubclass(one.category, UserWarning))
    for message in dict.fromkeys(fonts if "missing from font" in one else one for one in messages):
        if message != fonts or format != "svg":
            warnings.warn(message, stacklevel=2)


def _draw(space: Space, maps: list[geometry.Map]) -> Figure:
    marks = geometry.marks(space)
    columns = min(2, len(maps))
    rows, keys = -(-len(maps) // columns), 3 * columns
    has_legend = space.label_title is not None and len(marks) <= geometry.MOST_MARKS
    below = _TREE_HEIGHT + has_legend * _LEGEND_ROW * (2 + len(marks) // keys)
    figure = Figure((_SIDE * columns, _SIDE * rows + below), layout="constrained")
    grid = figure.add_gridspec(
        rows + 1, columns, height_ratios=[_SIDE] * rows + [_TREE_HEIGHT / 1.5]
    )
    panels = [figure.add_subplot(grid[divmod(index, columns)]) for index in range(len(maps))]
    for ax, one in zip(panels, maps, strict=True):
        _draw_frame(ax, space, one)
    _draw_tree(figure.add_subplot(grid[-1, :]), space)
    if has_legend:
        handles = [
            Line2D([], [], color=colour, marker=_MARKERS[shape], linestyle="")
            for colour, shape in marks.values()
        ]
        figure.legend(
            handles,
            [geometry.shortened(label, 17) or "(none)" for label in marks],
            title=geometry.shortened(space.label_title or "", 40),
            loc="outside lower center",
            ncols=keys,
            frameon=False,
        )
    # Texts and dots are sized by the map's side, which only the layout settles.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for ax, one in zip(panels, maps, strict=True):
        _draw_map(ax, space, one)
    return figure


def _draw_frame(ax: Axes, space: Space, shown: geometry.Map) -> None:
    (left, bottom), side = shown.corner, shown.side
    ax.set(xlim=(left, left + side), ylim=(bottom, bottom + side), aspect="equal")
    ax.set_xlabel(wording.axis_title(space, shown.axes[0]))
    ax.set_ylabel(wording.axis_title(space, shown.axes[1]))


def _draw_map(ax: Axes, space: Space, shown: geometry.Map) -> None:
    side = 72 * ax.bbox.width / ax.figure.dpi  # points
    area = (captions.DOT_SIZE * side) ** 2 if len(space.sounds) <= 100 else 9
    _scatter(ax, space, space.points[:, shown.axes], area)
    leaders = LineCollection(shown.leaders, colors="0.5", linewidths=0.4, transform=ax.transAxes)
    ax.add_collection(leaders, autolim=False)
    arrow = {"arrowstyle": "-|>", "color": "0.25", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.8}
    for tip in shown.tips:
        ax.annotate("", (tip[0], tip[1]), (0.5, 0.5), "axes fraction", arrowprops=arrow)
    backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0}
    for group, style in ((shown.names, {}), (shown.descriptors, {"style": "italic"})):
        for text, (x, y), _ in group:
            label = ax.text(x, y, text, transform=ax.transAxes, ha="center", va="center")
            label.set(family=captions.FONT, size=captions.TEXT_SIZE * side, bbox=backing, **style)


def _draw_tree(ax: Axes, space: Space) -> None:
    order, joins = geometry.branches(space.tree)
    is_named = len(order) <= _MOST_LEAVES_NAMED
    ax.add_collection(
        LineCollection(list(joins), colors="0.25", linewidths=0.8 if is_named else 0.3)
    )
    leaves = np.column_stack([np.argsort(order), np.zeros(len(order))])
    _scatter(ax, space, leaves, 20 if is_named else 4)
    top = joins[..., 1].max()
    ax.set(xlim=(-1, len(order)), ylim=(-0.04 * top, 1.02 * top), ylabel="Mean dissimilarity")
    names = [geometry.short_name(space.sounds[index], 21) for index in order if is_named]
    ax.set_xticks(range(len(names)), names, rotation=90, size=7)
    ax.tick_params(bottom=False)
    ax.spines[["top", "right", "bottom"]].set_visible(False)


def _scatter(ax: Axes, space: Space, points: Array, size: float) -> None:
    layer = 4 if len(points) <= geometry.MOST_NAMED else 2.5  # over the text, unless in a crowd
    for label, (colour, shape) in geometry.marks(space).items():
        x, y = points[[sound.label == label for sound in space.sounds]].T
        ax.scatter(x, y, size, color=colour, marker=_MARKERS[shape], linewidths=0, zorder=layer)
