"""How each channel's envelope is modulated: the signal path of Fig. 3 in Adeli et al.

Envelopes are (item, channel, time), and results are in units of the item's peak, `loudest`. `bank`
holds the modulation filters: a low-pass filter, the band of flutter, and the bands of roughness.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.core.bank import Filters
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import lengths_of, padding_weights
from timbre_torch.dsp.tones import ramps
from timbre_torch.ops.basic.cutting import truncate
from timbre_torch.ops.envelopes.averaging import channel_energy
from timbre_torch.ops.envelopes.decimation import LEAD, spline_average, spline_gain
from timbre_torch.ops.envelopes.fluctuation import fluctuation_factors, intensity
from timbre_torch.ops.filters.bank import EDGE_REACH, edge_taper
from timbre_torch.ops.filters.plan import FilterPlan, Layout
from timbre_torch.ops.running.tables import cached_tables
from timbre_torch.ops.running.tiles import by_items, by_tiles, is_tiled

EDGE_FADE = 0.03  # seconds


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
    envelopes: Tensor,
    loudest: Tensor,
    lengths: Tensor | None,
    bank: Filters,
    grid: FrameGrid,
    frames: FrameGrid,
) -> tuple[Tensor, Tensor, Tensor]:
    """The slow track (Eq. 10), and the energies (item, channel) of flutter and of the envelope.

    `frames` is the grid of a signal at the frame rate. Where a frame is a whole number of samples,
    the envelopes are brought to that rate first, which makes their FFTs so many times shorter.
    What aliases then is as faint as float32's rounding, so float64 does without. So does a
    GPU, where it would save a fortieth of the traffic, and cost launches and FFT plans.
    """
    count, valid = grid.count(envelopes.shape[-1]), _valid(envelopes, lengths, grid, 1)
    is_whole = grid.phases == 1 and grid.frame_rate == frames.sample_rate
    if is_whole and envelopes.dtype == torch.float32 and is_tiled(envelopes.device):
        source, hop, lead, grid = spline_average(envelopes, grid.period), grid.period, LEAD, frames
    else:
        source, hop, lead = envelopes, 1, 0
    plan = FilterPlan(bank, grid, source, slice(0))
    (gains,) = cached_tables(_slow_gains, source, bank, plan.layout, hop)

    @by_tiles(of_kernels=True)
    def measure(source: Tensor, valid: Tensor | None) -> tuple[Tensor, Tensor]:
        def track(spectra: Tensor, gains: Tensor) -> Tensor:
            return _masked(truncate(plan.waveform(spectra, gains, 1)[..., lead:], count), valid)

        spectra = plan.low_spectra(source, gains.shape[-1])
        # The analytic signal of flutter is its waveform and that waveform's Hilbert transform.
        parts = channel_energy(track(torch.cat([spectra, _times_i(spectra)], 1), gains[1:]))
        return track(spectra, gains[:1]), torch.add(*parts.chunk(2, 1))

    (slow, flutter), unit = measure(source, valid), loudest[..., 0]
    return slow / loudest, flutter / unit / unit, channel_energy(envelopes) / unit / unit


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

    @by_items(of_kernels=True)
    def with_factors(
        envelopes: Tensor, lengths: Tensor | None, loudest: Tensor, *masks: Tensor | None
    ) -> tuple[Tensor, ...]:
        fluctuation, squared_amplitude = measure(envelopes, loudest, *masks)
        return squared_amplitude, *fluctuation_factors(fluctuation, lengths, 1)

    masks = (_valid(envelopes, lengths, grid, points) for points in (1, None))
    return Fluctuation(slow, *with_factors(envelopes, lengths, loudest, *masks))


def intensity_fluctuation(
    envelopes: Tensor,
    gains: Tensor,
    lengths: Tensor | None,
    weighting: Filters,
    grid: FrameGrid,
    *,
    hop: int,
    points: int,
) -> Tensor:
    """The `intensity` of the envelopes, with `gains` every `hop` frames, after a filter.

    `weighting` has that filter for each channel. A frame must be a whole number of samples. The
    result has so many `points` a frame.
    """
    plan = FilterPlan(weighting, grid, envelopes, slice(0))
    (response,) = cached_tables(_gains_below, envelopes, weighting, plan.layout, points)
    # Where the envelopes are cut off they have a step, which the weighting would blow up.
    samples = torch.arange(envelopes.shape[-1], dtype=envelopes.dtype, device=envelopes.device)
    fade = ramps(
        samples, lengths_of(envelopes, lengths)[:, None, None], EDGE_FADE * grid.sample_rate
    )

    @by_tiles(of_kernels=True)
    def measure(
        envelopes: Tensor, gains: Tensor, fade: Tensor, valid: Tensor | None, response: Tensor
    ) -> Tensor:
        adapted = intensity(envelopes, gains, fade, hop * grid.period)
        spectra = plan.low_spectra(adapted, response.shape[-1])
        return _masked(plan.waveform(spectra, response[0], points), valid)

    return measure(envelopes, gains, fade, _valid(envelopes, lengths, grid, points), response[None])


def resample_envelopes(
    envelopes: Tensor, lengths: Tensor | None, grid: FrameGrid, points: int
) -> Tensor:
    """At so many `points` a frame, without what lies above half of either rate."""
    nyquist = grid.sample_rate / 2
    low_pass = Filters(_low_pass, (nyquist,), ((0, nyquist),), (EDGE_REACH, EDGE_REACH))
    plan = FilterPlan(low_pass, grid, envelopes, slice(0))
    (gains,) = cached_tables(_gains_below, envelopes, low_pass, plan.layout, points)
    resampled = plan.waveform(plan.low_spectra(envelopes, gains.shape[-1]), gains, points)
    return _masked(resampled, _valid(envelopes, lengths, grid, points))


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


def _slow_gains(like: Tensor, bank: Filters, layout: Layout, hop: int) -> list[Tensor]:
    """They undo a `spline_average` over that `hop`."""
    frequencies = _frequencies(like, layout, bank.supports[1][1])
    droop = spline_gain(frequencies, hop, hop * layout.sample_rate)
    return [bank.gains(frequencies, slice(2)) / droop]


def _gains_below(like: Tensor, filters: Filters, layout: Layout, points: int) -> list[Tensor]:
    """Tapered to zero at half the rate of so many `points` a frame."""
    nyquist = points * layout.frame_rate / 2
    frequencies = _frequencies(like, layout, nyquist)
    return [filters.gains(frequencies) * edge_taper(nyquist - frequencies)]


def _low_pass(frequencies: Tensor, _: slice, nyquist: float) -> Tensor:
    return edge_taper(nyquist - frequencies)[None]


def _weighted_response(frequencies: Tensor, bands: slice, bank: Filters, h: Tensor) -> Tensor:
    return torch.nn.functional.pad(h, (2, 0))[bands, None] * bank.gains(frequencies, bands)


def _total_power(bands: Tensor) -> Tensor:
    """(..., band, block, frame) to (..., 1, block, frame)."""
    return torch.add(*torch.view_as_real(bands).square().sum(-4, keepdim=True).unbind(-1))
