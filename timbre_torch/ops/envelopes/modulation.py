"""How each channel's envelope is modulated: the signal path of Fig. 3 in Adeli et al.

Envelopes (item, channel, time) are scaled to the item's peak. `bank` holds the modulation filters:
a low-pass filter, the band of flutter, and the bands of roughness.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.core.bank import Filters
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import zero_padding
from timbre_torch.dsp.tones import ramps
from timbre_torch.ops.basic.elementwise import squared_modulus, sum_of_squares
from timbre_torch.ops.envelopes.averaging import hann_average
from timbre_torch.ops.envelopes.fluctuation import LEVEL_FLOOR, NeighbourCorrelation, shape_factor
from timbre_torch.ops.filters.bank import edge_taper
from timbre_torch.ops.filters.plan import FilterPlan, Layout
from timbre_torch.ops.running.tables import cached_tables
from timbre_torch.ops.running.tiles import by_items, by_tiles, pieces, stitch, tile_size

_FADE = 0.03  # seconds
_POINTS = 5  # a frame, so 2205 a second; the modulation bands end below half of that
# The narrowest low-pass filter that fits the modulation bank's blocks. It averages over 150 ms.
_MEAN_WIDTH = 6.5


class Fluctuation(NamedTuple):
    """Tracks have shape (item, channel, frame)."""

    level: Tensor
    """The track that the amplitude is compared with."""
    squared_amplitude: Tensor
    """The square of track a of Eq. 11."""
    shape: Tensor
    """(item, channel): W of Eq. 16."""
    correlations: Tensor
    """(item, channel, 2): with the neighbours below and above (Eq. 14, 15)."""


def slow_bands(
    envelopes: Tensor, lengths: Tensor, bank: Filters, grid: FrameGrid
) -> tuple[Tensor, Tensor, Tensor]:
    """The slow track (Eq. 10), and the energies (item, channel) of flutter and of the envelope."""
    plan = FilterPlan(bank, grid, envelopes, slice(2))
    return _slow_bands(envelopes, _valid(envelopes, lengths, grid, 1), plan=plan)


@by_tiles()
def _slow_bands(
    envelopes: Tensor, valid: Tensor, *, plan: FilterPlan
) -> tuple[Tensor, Tensor, Tensor]:
    low_pass, flutter = plan.analytic(plan.spectra(envelopes)).unbind(-2)
    flutter_energy = (squared_modulus(flutter) * valid).sum(-1)
    return low_pass.real * valid, flutter_energy, sum_of_squares(envelopes)


def band_fluctuation(
    envelopes: Tensor, lengths: Tensor, slow: Tensor, bank: Filters, grid: FrameGrid, h: Tensor
) -> Fluctuation:
    """Eq. 11 as printed: the powers of the bands of roughness add up, with the weights `h`."""
    weighted = bank._replace(response=_weighted_response, parameters=(bank, h))
    plan = FilterPlan(weighted, grid, envelopes, slice(2, None))
    all_bands = bank.gains(plan.layout.frequencies(envelopes), slice(2, None)).sum(0)

    def measure(envelopes: Tensor, frames: Tensor, samples: Tensor) -> tuple[Tensor, ...]:
        spectra = plan.spectra(envelopes)
        squared_amplitude = plan.analytic(spectra, _total_power).sum(-2) * frames
        return plan.waveform(spectra, all_bands) * samples, squared_amplitude

    masks = (_valid(envelopes, lengths, grid, points) for points in (1, None))
    return Fluctuation(slow, *_with_factors(envelopes, *masks, measure=measure, step=1))


def intensity_fluctuation(
    envelopes: Tensor, lengths: Tensor, weighting: Filters, grid: FrameGrid, hop: int, step: int
) -> Fluctuation:
    """The same on intensity, the fourth power of the envelopes, as means over `hop` frames.

    Over such a span, the powers of the bands add up to the power of one filter that covers them
    all. `weighting` has that filter for each channel. Neighbours lie `step` channels apart.
    """
    low_pass = weighting._replace(response=_mean_response, parameters=())
    plan = FilterPlan(low_pass, grid, envelopes, slice(1))
    (gains,) = cached_tables(_intensity_gains, envelopes, weighting, plan.layout)
    count = (grid.count(envelopes.shape[-1]) + hop - 1) // hop + 1
    # Where the envelopes are cut off they have a step, which the weighting would blow up.
    samples = torch.arange(envelopes.shape[-1], dtype=envelopes.dtype, device=envelopes.device)
    fade = ramps(samples, lengths[:, None, None], _FADE * grid.sample_rate)

    def measure(
        envelopes: Tensor, frames: Tensor, points: Tensor, fade: Tensor, gains: Tensor
    ) -> tuple[Tensor, ...]:
        # Each channel has its own unit, since intensities span too much for float32.
        squares = envelopes.square()
        top = squares.amax(-1, keepdim=True) + LEVEL_FLOOR
        spectra, unit = plan.spectra((squares * fade / top).square()), top.square()
        level = hann_average(plan.analytic(spectra).real.squeeze(-2) * frames, hop, count)
        fluctuation = plan.waveform(spectra, gains, _POINTS) * points
        power = hann_average(fluctuation.square(), hop * _POINTS, count)
        return fluctuation, level * unit, 2 * power * unit.square()

    masks = (_valid(envelopes, lengths, grid, points) for points in (1, _POINTS))
    inputs = envelopes, *masks, fade, gains[None, :, None]
    return Fluctuation(*_with_factors(*inputs, measure=measure, step=step))


@by_items()
def _with_factors(
    *inputs: Tensor, measure: Callable[..., tuple[Tensor, ...]], step: int
) -> tuple[Tensor, ...]:
    """`measure` gives a fluctuation and tracks. Returns the tracks, its shape and correlations."""
    envelopes, _, valid = inputs[:3]
    neighbours, channels = NeighbourCorrelation(valid, step), envelopes.shape[1]

    def described(tile: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        fluctuation, *tracks = measure(*tile)
        neighbours.add(fluctuation)
        return *tracks, shape_factor(fluctuation, valid)

    size = tile_size(channels, envelopes.numel() // channels, envelopes.device, envelopes.shape[-1])
    if size == channels:
        return *described(inputs), neighbours.both()
    tracks = stitch([map(described, pieces(inputs, size, 1))], envelopes, channels)
    return *tracks, neighbours.both()


def _valid(envelopes: Tensor, lengths: Tensor, grid: FrameGrid, points: int | None) -> Tensor:
    """(item, 1, point): 1 inside each item and 0 past its end, at so many points a frame."""
    ones = envelopes.new_ones(envelopes.shape[0], 1, grid.count_points(envelopes.shape[-1], points))
    return zero_padding(ones, grid.count_points(lengths, points))


def _intensity_gains(like: Tensor, weighting: Filters, layout: Layout) -> list[Tensor]:
    frequencies = layout.frequencies(like)
    top = edge_taper(_POINTS * layout.frame_rate / 2 - frequencies)
    return [weighting.gains(frequencies) * top]


def _mean_response(frequencies: Tensor, _: slice) -> Tensor:
    return (-math.pi * (frequencies[None] / _MEAN_WIDTH).square()).clamp_min(-25).exp()


def _weighted_response(frequencies: Tensor, bands: slice, bank: Filters, h: Tensor) -> Tensor:
    return torch.nn.functional.pad(h, (2, 0))[bands, None] * bank.gains(frequencies, bands)


def _total_power(bands: Tensor) -> Tensor:
    """(..., band, block, frame) to (..., 1, block, frame)."""
    return torch.add(*torch.view_as_real(bands).square().sum(-4, keepdim=True).unbind(-1))
