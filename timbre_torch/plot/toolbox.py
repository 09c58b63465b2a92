"""The representations and descriptors of the Timbre Toolbox."""

import math
from typing import Literal

import numpy as np
import torch
from matplotlib.axes import Axes

from timbre_torch.core.checks import check_audio_rate, check_choice
from timbre_torch.core.precision import Array
from timbre_torch.plot import drawing
from timbre_torch.plot.drawing import BELOW_PEAK, FREQUENCY, RANGE_DB, TIME, Cells
from timbre_torch.plot.inputs import Sound, one_sound, prepare, to_array
from timbre_torch.toolbox import catalogue
from timbre_torch.toolbox.model import TimbreToolbox
from timbre_torch.toolbox.pitch.partials import HarmonicPartials
from timbre_torch.toolbox.representations.envelope import TemporalEnvelope
from timbre_torch.toolbox.representations.erb import ERBSpectrogram, GammatoneSpectrogram
from timbre_torch.toolbox.representations.stft import STFTSpectrogram


def waveform(waveform: Sound, sample_rate: float, *, ax: Axes | None = None) -> Axes:
    """The samples over time. A long sound is drawn by the extremes of each short stretch.

    It takes one sound, as `timbre_torch.plot` explains.
    """
    return _samples(ax, to_array(one_sound(waveform)), check_audio_rate(sample_rate))


@torch.no_grad()
def attack(
    waveform: Sound,
    sample_rate: float,
    *,
    ax: Axes | None = None,
    layer: TimbreToolbox | None = None,
) -> Axes:
    """The waveform, with marks at the start and the end of the attack, as the toolbox finds it.

    The envelope that times the attack is drawn too. It lags the waveform, by 6 ms by default.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.TimbreToolbox``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, TimbreToolbox)
    envelope, frame_rate = layer.fast_envelope(sound), layer.fast_envelope.frame_rate
    rise = layer._settings.envelope_shape(envelope[None], frame_rate, None).rise
    start, end = (float(frame) / frame_rate for frame in (rise.start, rise.end))
    ax = _samples(ax, to_array(sound), layer.sample_rate, "0.7")
    drawing.curve(ax, envelope, frame_rate, label="Envelope")
    if sound.any():
        label = f"Attack, {1000 * (end - start):.0f} ms"
        ax.axvspan(start, end, facecolor=("C1", 0.15), edgecolor="C1", zorder=3, label=label)
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.2 * (high - low), high)  # room for the legend
    ax.legend(loc="lower right", ncols=2, fontsize="small", frameon=False, borderaxespad=0)
    return ax


def _samples(ax: Axes | None, samples: Array, rate: float, colour: str | None = None) -> Axes:
    step, times = math.ceil(len(samples) / drawing.MOST_COLUMNS), np.arange(len(samples)) / rate
    if step > 2:
        starts = np.arange(0, len(samples), step)
        extremes = [extreme.reduceat(samples, starts) for extreme in (np.minimum, np.maximum)]
        times, samples = times[starts].repeat(2), np.column_stack(extremes).ravel()
    ax = drawing.axes(ax, "Waveform", TIME, "Amplitude")
    ax.plot(times, samples, linewidth=0.6, color=colour)
    ax.margins(x=0)
    return ax


@torch.no_grad()
def energy_envelope(
    waveform: Sound,
    sample_rate: float,
    *,
    ax: Axes | None = None,
    layer: TemporalEnvelope | None = None,
) -> Axes:
    """The temporal energy envelope.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.TemporalEnvelope``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, TemporalEnvelope)
    envelope = layer(sound)
    ax = drawing.axes(ax, "Energy envelope", TIME, "Amplitude")
    return drawing.curve(ax, envelope, layer.frame_rate)


@torch.no_grad()
def spectrogram(
    waveform: Sound,
    sample_rate: float,
    *,
    ax: Axes | None = None,
    layer: STFTSpectrogram | None = None,
    frequency_axis: Literal["linear", "log"] = "linear",
) -> Axes:
    """The short-term Fourier transform in decibels. A logarithmic axis leaves out 0 Hz.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.STFTSpectrogram``.
    ``frequency_axis`` is ``"linear"`` or ``"log"``.
    """
    first = int(check_choice("frequency_axis", frequency_axis, ("linear", "log")) == "log")
    layer, sound = prepare(waveform, sample_rate, layer, STFTSpectrogram)
    power = to_array(layer(sound))[first:] ** (1 if layer.power else 2)
    cells = Cells.of(power, layer.frame_rate).in_decibels()
    ax = drawing.axes(ax, "Spectrogram", TIME, FREQUENCY)
    return drawing.paint_bands(ax, cells, layer.frequencies[first:], frequency_axis, BELOW_PEAK)


@torch.no_grad()
def erb_spectrogram(
    waveform: Sound,
    sample_rate: float,
    *,
    ax: Axes | None = None,
    layer: ERBSpectrogram | GammatoneSpectrogram | None = None,
) -> Axes:
    """The power in auditory bands in decibels, by default from `ERBSpectrogram`.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is an ``tt.ERBSpectrogram`` or
    ``tt.GammatoneSpectrogram``.
    """
    bands, sound = prepare(waveform, sample_rate, layer, ERBSpectrogram, GammatoneSpectrogram)
    power = to_array(bands(sound)) ** (1 / float(bands.exponent(sound)))
    cells = Cells.of(power, bands.frame_rate).in_decibels()
    ax = drawing.axes(ax, "ERB spectrogram", TIME, FREQUENCY)
    return drawing.paint_bands(ax, cells, bands.center_frequencies, "erb", BELOW_PEAK)


@torch.no_grad()
def partials(
    waveform: Sound,
    sample_rate: float,
    *,
    ax: Axes | None = None,
    layer: HarmonicPartials | None = None,
) -> Axes:
    """A dot for each harmonic partial in each frame, coloured by its level.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.HarmonicPartials``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, HarmonicPartials)
    found = layer(sound)
    levels = drawing.below_peak(to_array(found.amplitudes) ** 2)
    shown = levels > 1 - RANGE_DB
    times, hertz = np.nonzero(shown)[1] / layer.frame_rate, to_array(found.frequencies)[shown]
    ax = drawing.axes(ax, "Harmonic partials", TIME, FREQUENCY)
    dots = ax.scatter(times, hertz, 6, levels[shown], cmap="magma_r", vmin=-RANGE_DB, vmax=0)
    dots.set_rasterized(True)
    drawing.add_key(ax, dots, BELOW_PEAK.label)
    ax.set(xlim=(0, len(sound) / sample_rate), ylim=(0, None))
    return ax


@torch.no_grad()
def descriptor(
    waveform: Sound,
    sample_rate: float,
    name: str,
    *,
    ax: Axes | None = None,
    layer: TimbreToolbox | None = None,
) -> Axes:
    """A time-varying descriptor of `TimbreToolbox`, such as ``"stft_power.centroid"``.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.TimbreToolbox``.
    ``name`` chooses the descriptor.
    """
    layer, sound = prepare(waveform, sample_rate, layer, TimbreToolbox)
    name = name.removeprefix("toolbox.") if isinstance(name, str) else name
    frame_rate = layer.stage_of(name).frame_rate
    values = layer._describe(sound[None], None, None, names=[name])[name][0]
    label, unit = name.partition(".")[2].replace("_", " ").capitalize(), "1"
    # MATLAB's conventions have units of their own.
    if name in catalogue.TIME_VARYING and layer._settings.calibrated:
        unit = catalogue.TIME_VARYING[name].unit
    ax = drawing.axes(ax, name, TIME, label if unit == "1" else f"{label} ({unit})")
    return drawing.curve(ax, values, frame_rate, label=name)
