"""How each channel's envelope is modulated: the signal path of Fig. 3 in Adeli et al.

Envelopes are (item, channel, time), and results are in units of the item's peak, `loudest`. `bank`
holds the modulation filters: a low-pass filter, the band of flutter, and the bands of roughness.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.core.bank import Filters
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import lengths_of, padding_weights
from timbre_torch.dsp.tones import ramps
from timbre_torch.ops.envelopes.averaging import channel_energy, hann_average
from timbre_torch.ops.envelopes.fluctuation import fluctuation_factors, intensity
from timbre_torch.ops.filters.bank import edge_taper
from timbre_torch.ops.filters.plan import FilterPlan, Layout
from timbre_torch.ops.running.tables import cached_tables
from timbre_torch.ops.running.tiles import by_items, by_tiles

_FADE = 0.03  # seconds
_POINTS = 5  # a frame, so 2205 a second; the modulation bands end below half of that
# The narrowest low-pass filter that fits the modulation bank's blocks. It averages over 150 ms.
_MEAN_WIDTH = 6.5
_MEAN_REACH = 2.8  # widths, at which its gain is 2e-11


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
    envelopes: Tensor, loudest: Tensor, lengths: Tensor | None, bank: Filters, grid: FrameGrid
) -> tuple[Tensor, Tensor, Tensor]:
    """The slow track (Eq. 10), and the energies (item, channel) of flutter and of the envelope."""
    plan = FilterPlan(bank, grid, envelopes, slice(0))
    (gains,) = cached_tables(_slow_gains, envelopes, bank, plan.layout)

    @by_tiles(of_kernels=True)
    def measure(envelopes: Tensor, loudest: Tensor, valid: Tensor | None) -> tuple[Tensor, ...]:
        spectra = plan.low_spectra(envelopes, gains.shape[-1])
        slow = _masked(plan.waveform(spectra, gains[:1], 1), valid) / loudest
        # The analytic signal of flutter is its waveform and that waveform's Hilbert transform.
        real, imaginary = (
            channel_energy(_masked(plan.waveform(part, gains[1:], 1), valid))
            for part in (spectra, _times_i(spectra))
        )
        unit = loudest[..., 0]
        return slow, (real + imaginary) / unit / unit, channel_energy(envelopes) / unit / unit

    slow, flutter, energy = measure(envelopes, loudest, _valid(envelopes, lengths, grid, 1))
    return slow, flutter, energy


def band_fluctuation(
    envelopes: Tensor,
    loudest: Tensor,
    lengths: Tensor | None,
    slow: Tensor,
    bank: Filters,
    grid: FrameGrid,
    h: Tensor,
) -> Fluctuation:
    """Eq. 11 as printed: the powers of the bands of roughness add up, with the weights `h`."""
    weighted = bank._replace(response=_weighted_response, parameters=(bank, h))
    plan = FilterPlan(weighted, grid, envelopes, slice(2, None))
    all_bands = bank.gains(plan.layout.frequencies(envelopes), slice(2, None)).sum(0, keepdim=True)

    @by_tiles()
    def measure(
        envelopes: Tensor, loudest: Tensor, frames: Tensor | None, samples: Tensor | None
    ) -> tuple[Tensor, ...]:
        spectra = plan.spectra(envelopes / loudest)
        squared_amplitude = _masked(plan.analytic(spectra, _total_power).sum(-2), frames)
        return _masked(plan.waveform(spectra, all_bands), samples), squared_amplitude

    masks = (_valid(envelopes, lengths, grid, points) for points in (1, None))
    inputs = lengths, loudest, *masks
    return Fluctuation(slow, *_with_factors(envelopes, *inputs, measure=measure, step=1))


def intensity_fluctuation(
    envelopes: Tensor,
    loudest: Tensor,
    lengths: Tensor | None,
    weighting: Filters,
    grid: FrameGrid,
    hop: int,
    step: int,
) -> Fluctuation:
    """The same on intensity, the fourth power of the envelopes, as means over `hop` frames.

    Over such a span, the powers of the bands add up to the power of one filter that covers them
    all. `weighting` has that filter for each channel. Neighbours lie `step` channels apart.
    """
    plan = FilterPlan(weighting, grid, envelopes, slice(0))
    low_pass, gains = cached_tables(_intensity_gains, envelopes, weighting, plan.layout)
    count = (grid.count(envelopes.shape[-1]) + hop - 1) // hop + 1
    # Where the envelopes are cut off they have a step, which the weighting would blow up.
    samples = torch.arange(envelopes.shape[-1], dtype=envelopes.dtype, device=envelopes.device)
    fade = ramps(samples, lengths_of(envelopes, lengths)[:, None, None], _FADE * grid.sample_rate)

    @by_tiles(of_kernels=True)
    def measure(
        envelopes: Tensor,
        loudest: Tensor,
        frames: Tensor | None,
        points: Tensor | None,
        fade: Tensor,
        gains: Tensor,
    ) -> tuple[Tensor, ...]:
        scaled, top = intensity(envelopes, loudest, fade)
        spectra, unit = plan.low_spectra(scaled, gains.shape[-1]), top.square()
        level = hann_average(_masked(plan.waveform(spectra, low_pass, 1), frames), hop, count)
        fluctuation = _masked(plan.waveform(spectra, gains[0], _POINTS), points)
        power = hann_average(fluctuation, hop * _POINTS, count, squared=True)
        return fluctuation, level * unit, 2 * power * unit.square()

    masks = (_valid(envelopes, lengths, grid, points) for points in (1, _POINTS))
    counts = None if lengths is None else grid.count_points(lengths, _POINTS)
    inputs = counts, loudest, *masks, fade, gains[None]
    return Fluctuation(*_with_factors(envelopes, *inputs, measure=measure, step=step))


@by_items(of_kernels=True)
def _with_factors(
    envelopes: Tensor,
    counts: Tensor | None,
    *others: Tensor | None,
    measure: Callable[..., tuple[Tensor, ...]],
    step: int,
) -> tuple[Tensor, ...]:
    """`measure` gives a fluctuation and tracks. Returns the tracks, its shape and correlations."""
    fluctuation, *tracks = measure(envelopes, *others)
    return *tracks, *fluctuation_factors(fluctuation, counts, step)


def _valid(
    envelopes: Tensor, lengths: Tensor | None, grid: FrameGrid, points: int | None
) -> Tensor | None:
    """(item, 1, point): 1 inside each item and 0 past its end, at so many points a frame."""
    if lengths is None:
        return None
    like = envelopes.new_empty(
        envelopes.shape[0], 1, grid.count_points(envelopes.shape[-1], points)
    )
    return padding_weights(like, grid.count_points(lengths, points))


def _masked(track: Tensor, valid: Tensor | None) -> Tensor:
    return track if valid is None else track * valid


def _times_i(spectra: Tensor) -> Tensor:
    real, imaginary = torch.view_as_real(spectra).unbind(-1)
    return torch.view_as_complex(torch.stack([-imaginary, real], -1))


def _frequencies(like: Tensor, layout: Layout, top: float) -> Tensor:
    return layout.frequencies(like)[: math.floor(top * layout.samples / layout.sample_rate) + 1]


def _slow_gains(like: Tensor, bank: Filters, layout: Layout) -> list[Tensor]:
    return [bank.gains(_frequencies(like, layout, bank.supports[1][1]), slice(2))]


def _intensity_gains(like: Tensor, weighting: Filters, layout: Layout) -> list[Tensor]:
    """Of the low-pass filter that gives the level, and of the weighting."""
    slowest = _frequencies(like, layout, _MEAN_REACH * _MEAN_WIDTH)
    low_pass = (-math.pi * (slowest[None] / _MEAN_WIDTH).square()).exp()
    nyquist = _POINTS * layout.frame_rate / 2
    frequencies = _frequencies(like, layout, nyquist)
    return [low_pass, weighting.gains(frequencies) * edge_taper(nyquist - frequencies)]


def _weighted_response(frequencies: Tensor, bands: slice, bank: Filters, h: Tensor) -> Tensor:
    return torch.nn.functional.pad(h, (2, 0))[bands, None] * bank.gains(frequencies, bands)


def _total_power(bands: Tensor) -> Tensor:
    """(..., band, block, frame) to (..., 1, block, frame)."""
    return torch.add(*torch.view_as_real(bands).square().sum(-4, keepdim=True).unbind(-1))
