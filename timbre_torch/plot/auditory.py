"""The profiles of the auditory model."""

import torch
from matplotlib.axes import Axes

from timbre_torch.auditory.model import AuditoryModel
from timbre_torch.auditory.spectrogram import AuditorySpectrogram
from timbre_torch.plot import drawing
from timbre_torch.plot.drawing import FREQUENCY, TIME, Cells, Colours
from timbre_torch.plot.inputs import Sound, prepare, to_array

_COMPRESSED = "Compressed amplitude"


@torch.no_grad()
def auditory_spectrogram(
    waveform: Sound,
    sample_rate: float,
    *,
    ax: Axes | None = None,
    layer: AuditorySpectrogram | None = None,
) -> Axes:
    """The envelope of each channel after compression and lateral inhibition, on an ERB axis.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is an ``tt.AuditorySpectrogram``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, AuditorySpectrogram)
    cells = Cells.of(layer(sound), layer.frame_rate)
    ax = drawing.axes(ax, "Auditory spectrogram", TIME, FREQUENCY)
    colours = Colours.from_zero(_COMPRESSED, cells.values)
    return drawing.paint_bands(ax, cells, layer.center_frequencies, "erb", colours)


@torch.no_grad()
def auditory_spectrum(
    waveform: Sound,
    sample_rate: float,
    *,
    ax: Axes | None = None,
    layer: AuditoryModel | None = None,
) -> Axes:
    """The time-averaged spectrum of `AuditoryModel`, on an ERB axis.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is an ``tt.AuditoryModel``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, AuditoryModel)
    spectrum, (centers, order) = layer(sound).spectrum, layer.center_frequencies.sort()
    ax = drawing.axes(ax, "Auditory spectrum", FREQUENCY, _COMPRESSED)
    drawing.space_frequencies(ax, "x", "erb")
    ax.plot(to_array(centers), to_array(spectrum[order]))
    ax.margins(x=0)
    return ax


@torch.no_grad()
def auditory_envelope(
    waveform: Sound,
    sample_rate: float,
    *,
    ax: Axes | None = None,
    layer: AuditoryModel | None = None,
) -> Axes:
    """The global temporal envelope of `AuditoryModel`.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is an ``tt.AuditoryModel``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, AuditoryModel)
    envelope = layer(sound).envelope
    ax = drawing.axes(ax, "Auditory envelope", TIME, _COMPRESSED)
    return drawing.curve(ax, envelope, layer.frame_rate)


@torch.no_grad()
def roughness(
    waveform: Sound,
    sample_rate: float,
    *,
    ax: Axes | None = None,
    layer: AuditoryModel | None = None,
) -> Axes:
    """The instantaneous roughness of `AuditoryModel`.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is an ``tt.AuditoryModel``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, AuditoryModel)
    instantaneous = layer(sound).roughness
    ax = drawing.axes(ax, "Roughness", TIME, "Roughness (asper)")
    return drawing.from_zero(drawing.curve(ax, instantaneous, layer.frame_rate), 0.1)
