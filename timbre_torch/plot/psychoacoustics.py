"""Loudness, sharpness, fluctuation strength and dissonance."""

import numpy as np
import torch
from matplotlib.axes import Axes
from torch import Tensor

from timbre_torch.core.layer import FramedLayer
from timbre_torch.plot import drawing
from timbre_torch.plot.drawing import TIME, Cells, Colours
from timbre_torch.plot.inputs import Sound, prepare, to_array
from timbre_torch.psychoacoustics.dissonance import Dissonance
from timbre_torch.psychoacoustics.fluctuation import FluctuationStrength
from timbre_torch.psychoacoustics.loudness.model import Loudness
from timbre_torch.psychoacoustics.sharpness import Sharpness


@torch.no_grad()
def loudness(
    waveform: Sound, sample_rate: float, *, ax: Axes | None = None, layer: Loudness | None = None
) -> Axes:
    """Loudness over time. By default, the samples are treated as pascals.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.Loudness``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, Loudness)
    return _from_zero(ax, layer(sound).sone, layer, "Loudness", "sone", 0.1)


@torch.no_grad()
def specific_loudness(
    waveform: Sound, sample_rate: float, *, ax: Axes | None = None, layer: Loudness | None = None
) -> Axes:
    """The loudness in each critical band over time, on the Bark scale.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.Loudness``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, Loudness)
    values, times = Cells.of(layer(sound).specific, layer.frame_rate)
    ax = drawing.axes(ax, "Specific loudness", TIME, "Critical-band rate (Bark)")
    barks = np.append(0, to_array(layer.barks))
    return drawing.paint(ax, values, times, barks, Colours.from_zero("sone/Bark", values))


@torch.no_grad()
def sharpness(
    waveform: Sound, sample_rate: float, *, ax: Axes | None = None, layer: Sharpness | None = None
) -> Axes:
    """Sharpness over time.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.Sharpness``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, Sharpness)
    return _from_zero(ax, layer(sound), layer, "Sharpness", "acum", 1)


@torch.no_grad()
def fluctuation_strength(
    waveform: Sound,
    sample_rate: float,
    *,
    ax: Axes | None = None,
    layer: FluctuationStrength | None = None,
) -> Axes:
    """Fluctuation strength over time.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.FluctuationStrength``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, FluctuationStrength)
    return _from_zero(ax, layer(sound).instantaneous, layer, "Fluctuation strength", "vacil", 0.2)


@torch.no_grad()
def dissonance(
    waveform: Sound, sample_rate: float, *, ax: Axes | None = None, layer: Dissonance | None = None
) -> Axes:
    """Dissonance over time.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.Dissonance``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, Dissonance)
    return _from_zero(ax, layer(sound), layer, "Dissonance", "", 0.2)


def _from_zero(
    ax: Axes | None, values: Tensor, layer: FramedLayer, title: str, unit: str, least_top: float
) -> Axes:
    ax = drawing.axes(ax, title, TIME, f"{title} ({unit})" if unit else title)
    return drawing.from_zero(drawing.curve(ax, values, layer.frame_rate), least_top)
