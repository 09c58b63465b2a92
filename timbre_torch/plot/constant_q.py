"""The constant-Q transform and its deconvolution."""

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from timbre_torch.cqt.coefficients import CQTSEC
from timbre_torch.cqt.transform import CQT
from timbre_torch.plot import drawing
from timbre_torch.plot.drawing import BELOW_PEAK, FREQUENCY, TIME, Cells, Colours
from timbre_torch.plot.inputs import Sound, prepare


@torch.no_grad()
def cqt(
    waveform: Sound, sample_rate: float, *, ax: Axes | None = None, layer: CQT | None = None
) -> Axes:
    """The constant-Q transform in decibels, on a logarithmic axis.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.CQT``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, CQT)
    cells = Cells.of(layer(sound, power=True), layer.frame_rate).in_decibels()
    ax = drawing.axes(ax, "Constant-Q transform", TIME, FREQUENCY)
    return drawing.paint_bands(ax, cells, layer.center_frequencies, "log", BELOW_PEAK)


@torch.no_grad()
def cqt_coefficients(
    waveform: Sound, sample_rate: float, *, ax: Axes | None = None, layer: CQTSEC | None = None
) -> Axes:
    """The envelope coefficients in decibels. Negative ones are drawn at the floor.

    Row k shows pairs of partials with the frequency ratio k:1. Row 1 shows the level.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.CQTSEC``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, CQTSEC)
    levels, times = Cells.of(layer(sound).coefficients, layer.frame_rate).in_decibels()
    ax = drawing.axes(ax, "CQT-SEC", TIME, "Ratio between partials")
    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    ax.yaxis.set_major_formatter("{x:g}:1")
    return drawing.paint(
        ax, levels, times, np.arange(0.5, len(levels) + 1, dtype=np.float64), BELOW_PEAK
    )


@torch.no_grad()
def cqt_envelope(
    waveform: Sound, sample_rate: float, *, ax: Axes | None = None, layer: CQTSEC | None = None
) -> Axes:
    """The spectral envelope in decibels. Negative values are drawn at the floor.

    It peaks at the intervals between partials, whether or not one of them is the fundamental.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.CQTSEC``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, CQTSEC)
    levels, times = Cells.of(layer(sound).envelope, layer.frame_rate).in_decibels()
    octaves = (np.arange(len(levels) + 1) - 0.5) / layer.cqt.bins_per_octave
    ax = drawing.axes(ax, "CQT envelope", TIME, "Interval between\npartials (octaves)")
    return drawing.paint(ax, levels, times, octaves, BELOW_PEAK)


@torch.no_grad()
def cqt_pitch(
    waveform: Sound, sample_rate: float, *, ax: Axes | None = None, layer: CQTSEC | None = None
) -> Axes:
    """The pitch component, on a logarithmic axis. Negative values are drawn as 0.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.CQTSEC``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, CQTSEC)
    cells = Cells.of(layer(sound).pitch, layer.frame_rate)
    ax = drawing.axes(ax, "CQT pitch component", TIME, FREQUENCY)
    colours = Colours.from_zero("Weight", cells.values)
    return drawing.paint_bands(ax, cells, layer.cqt.center_frequencies, "log", colours)
