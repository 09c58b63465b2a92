"""Axes, curves and coloured maps in physical units."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import FixedLocator, LogLocator, NullLocator, StrMethodFormatter
from torch import Tensor

from timbre_torch.core.precision import Array
from timbre_torch.corpus.problems import printable
from timbre_torch.dsp.scales import erb_to_hz, hz_to_erb
from timbre_torch.plot.inputs import to_array

Spacing: TypeAlias = Literal["linear", "log", "erb"]

FREQUENCY, TIME = "Frequency (Hz)", "Time (s)"
RATE, SCALE = "Rate (Hz)", "Scale (cycles/kHz)"
RANGE_DB = 80
MOST_COLUMNS = 2000
_ERB_TICKS = (100, 300, 1000, 3000, 10000, 30000)


class Colours(NamedTuple):
    label: str
    """Of the key. Without one, no key is drawn."""
    low: float
    high: float
    palette: str = "magma"

    @classmethod
    def from_zero(cls, label: str, values: Array) -> "Colours":
        return cls(label, 0, max(values.max(), 0) or 1)

    @classmethod
    def about_zero(cls, label: str, values: Array) -> "Colours":
        largest = np.abs(values).max() or 1
        return cls(label, -largest, largest, "RdBu_r")


BELOW_PEAK = Colours("dB re peak", -RANGE_DB, 0)


class Cells(NamedTuple):
    """A map (row, column) over time, and the times between its columns."""

    values: Array
    edges: Array

    @classmethod
    def of(cls, values: Tensor | Array, frame_rate: float) -> "Cells":
        """Frames are averaged where there are more of them than a picture can show."""
        frames = to_array(values)
        count = frames.shape[-1]
        bounds = np.append(np.arange(0, count, math.ceil(count / MOST_COLUMNS)), count)
        means = np.add.reduceat(frames, bounds[:-1], axis=-1) / np.diff(bounds)
        return cls(means, ((bounds - 0.5) / frame_rate).clip(0))

    def in_decibels(self) -> "Cells":
        return self._replace(values=below_peak(self.values))


def below_peak(power: Array) -> Array:
    """In decibels, down to the range of the colours. Silence lies at that floor."""
    relative = power / (max(power.max(), 0) or 1)
    return np.asarray(10 * np.log10(relative.clip(10 ** (-RANGE_DB / 10))))


def legible(name: str) -> str:
    """With escapes for the control characters, which no font has and no SVG may hold."""
    return "".join(x if x.isprintable() else ascii(x)[1:-1] for x in printable(name))


def axes(
    ax: Axes | None, title: str, x: str, y: str, *, size: tuple[float, float] = (8, 3)
) -> Axes:
    if ax is None:
        # Only here, since the command must work without a window system or pyplot's state.
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, got {type(ax).__name__}")
    ax.set(title=title, xlabel=x, ylabel=y)
    return ax


def curve(ax: Axes, values: Tensor, frame_rate: float, label: str | None = None) -> Axes:
    points = to_array(values)
    marker = "." if len(points) == 1 else ""
    ax.plot(np.arange(len(points)) / frame_rate, points, marker=marker, label=label)
    ax.margins(x=0)
    return ax


def from_zero(ax: Axes, least_top: float) -> Axes:
    """The axis reaches `least_top` at least, so that a trace of a quantity looks like one."""
    ax.set_ylim(0, max(ax.dataLim.y1 * 1.05, least_top))
    return ax


def paint(ax: Axes, values: Array, columns: Array, rows: Array, colours: Colours) -> Axes:
    """Fill the cells between the edges `columns` and `rows`."""
    label, low, high, palette = colours
    mesh = ax.pcolormesh(columns, rows, values, cmap=palette, vmin=low, vmax=high, rasterized=True)
    if label:
        add_key(ax, mesh, label)
    return ax


def add_key(ax: Axes, coloured: ScalarMappable, label: str) -> None:
    # An inset takes no room from the axes, so that stacked pictures stay aligned in time.
    ax.figure.colorbar(coloured, cax=ax.inset_axes((1.01, 0, 0.02, 1)), label=label)


def paint_bands(
    ax: Axes, cells: Cells, centers: Tensor, spacing: Spacing, colours: Colours
) -> Axes:
    """A map whose rows have centres in hertz. Training may have changed their order."""
    hertz = to_array(centers)
    order = hertz.argsort()
    if spacing == "log":
        rows = np.exp(edges_of(np.log(hertz[order]), width=0.1))
    elif spacing == "erb":
        rows = erb_to_hz(edges_of(hz_to_erb(hertz[order]), width=0.5))
    else:
        rows = edges_of(hertz[order])
    space_frequencies(ax, "y", spacing)
    paint(ax, cells.values[order], cells.edges, rows, colours)
    ax.set_ylim(max(rows[0], 0), rows[-1])
    return ax


def edges_of(centers: Array, width: float = 1) -> Array:
    """Halfway between rising centres. A lone cell has the given width."""
    steps = np.diff(centers) if len(centers) > 1 else np.array([width])
    beyond = np.concatenate([centers[:1] - steps[0], centers, centers[-1:] + steps[-1]])
    return (beyond[:-1] + beyond[1:]) / 2


def space_frequencies(ax: Axes, which: Literal["x", "y"], spacing: Spacing) -> None:
    axis: Axis = getattr(ax, f"{which}axis")
    set_scale = getattr(ax, f"set_{which}scale")
    if spacing == "log":
        set_scale("log")
        axis.set_major_locator(LogLocator(subs=(1, 3)))
    elif spacing == "erb":
        set_scale("function", functions=(_signed_erb, _signed_hertz))
        axis.set_major_locator(FixedLocator(_ERB_TICKS))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(NullLocator())


def _signed_erb(hertz: Array) -> Array:
    """Matplotlib also asks about places below 0 Hz."""
    return np.asarray(np.sign(hertz) * hz_to_erb(np.abs(hertz)))


def _signed_hertz(number: Array) -> Array:
    return np.asarray(np.sign(number) * erb_to_hz(np.abs(number).clip(max=1000)))
