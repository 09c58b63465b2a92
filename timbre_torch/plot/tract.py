"""Cochleagrams, and the maps of the tract features."""

import torch
from matplotlib.axes import Axes
from torch import Tensor

from timbre_torch.auditory.cochleagram import Cochleagram
from timbre_torch.plot import drawing
from timbre_torch.plot.drawing import BELOW_PEAK, FREQUENCY, TIME, Cells, Colours
from timbre_torch.plot.inputs import Sound, prepare
from timbre_torch.tract.filterbank import GammachirpFilterbank
from timbre_torch.tract.gammachirp import peak_of
from timbre_torch.tract.model import TractFeatures

_TONE_OVER_PULSE = Colours("Tone minus pulse (dB)", -20, 20, "RdBu")


@torch.no_grad()
def cochleagram(
    waveform: Sound,
    sample_rate: float,
    *,
    ax: Axes | None = None,
    layer: GammachirpFilterbank | Cochleagram | None = None,
) -> Axes:
    """The power in each gammachirp in decibels, drawn at the frequency of its greatest gain.

    With a `Cochleagram` as the `layer`, it shows that layer's compressed power, on an ERB axis.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.GammachirpFilterbank``
    or ``tt.Cochleagram``.
    """
    kinds: tuple[type[GammachirpFilterbank | Cochleagram], ...] = GammachirpFilterbank, Cochleagram
    layer, sound = prepare(waveform, sample_rate, layer, *kinds)
    ax = drawing.axes(ax, "Cochleagram", TIME, FREQUENCY)
    if isinstance(layer, Cochleagram):
        cells = Cells.of(layer._power(layer(sound)), layer.frame_rate)
        colours = Colours("Compressed power", cells.values.min(), cells.values.max())
        return drawing.paint_bands(ax, cells, layer.center_frequencies, "erb", colours)
    cells = Cells.of(layer(sound, power=True), layer.frame_rate).in_decibels()
    return drawing.paint_bands(ax, cells, _peaks(layer), "log", BELOW_PEAK)


@torch.no_grad()
def tracts(
    waveform: Sound,
    sample_rate: float,
    *,
    ax: Axes | None = None,
    layer: TractFeatures | None = None,
) -> Axes:
    """Pulses in red, tones in blue and noise in white, in the valid channels of `TractFeatures`.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a ``tt.TractFeatures``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, TractFeatures)
    out, valid = layer(sound), layer.valid_channels
    cells = Cells.of((out.tone - out.pulse)[valid], layer.frame_rate)
    ax = drawing.axes(ax, "Tones and pulses", TIME, FREQUENCY)
    return drawing.paint_bands(ax, cells, _peaks(layer.filterbank)[valid], "log", _TONE_OVER_PULSE)


def _peaks(bank: GammachirpFilterbank) -> Tensor:
    """A broad, low filter may peak below 0 Hz, which a logarithmic axis cannot show."""
    centers = bank.center_frequencies
    return peak_of(centers, bank.bandwidths).maximum(centers / 4)
