"""The modulation power spectrum."""

import torch
from matplotlib.axes import Axes

from timbre_torch.mps.spectrum import ModulationPowerSpectrum
from timbre_torch.plot import drawing
from timbre_torch.plot.inputs import Sound, prepare, to_array


@torch.no_grad()
def modulation_spectrum(
    waveform: Sound,
    sample_rate: float,
    *,
    ax: Axes | None = None,
    layer: ModulationPowerSpectrum | None = None,
) -> Axes:
    """The modulation power spectrum in decibels, over rate and scale.

    It takes one sound, as `timbre_torch.plot` explains. ``layer`` is a
    ``tt.ModulationPowerSpectrum``.
    """
    layer, sound = prepare(waveform, sample_rate, layer, ModulationPowerSpectrum)
    levels = drawing.below_peak(to_array(layer(sound)) ** 2)
    rates, scales = (drawing.edges_of(to_array(axis)) for axis in (layer.rates, layer.scales))
    ax = drawing.axes(ax, "Modulation spectrum", drawing.RATE, drawing.SCALE)
    return drawing.paint(ax, levels, rates, scales, drawing.BELOW_PEAK)
