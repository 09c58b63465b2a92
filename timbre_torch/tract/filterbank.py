"""The cochlear filter bank (section 2.1)."""

import math

import numpy as np
import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.bank import Filters, ResponseBank
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_choice, check_count, check_range
from timbre_torch.core.frames import Context, FrameGrid
from timbre_torch.core.precision import Array
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import smooth_step
from timbre_torch.tract import distances, gammachirp
from timbre_torch.tract.distances import THRESHOLD, CorrelationDistances

CHANNELS, LOWEST, HIGHEST, FRAME_RATE = 133, 40.0, 11025.0, 441.0
_STRETCH = 1.5  # how far training may widen or narrow a filter
# The skirts fade out between so many widths from the centre, from 83 dB down and from 120.
_LOWER_FADE, _UPPER_FADE = (32, 48), (6, 9)
# After so many time constants, the impulse response is below 1e-7 of its peak. After the second
# number, its levels correlate by less than 0.01.
_RINGING, _MEMORY = 26, 4
_BLOCK = 1.4  # seconds; longer blocks would need larger tables


class GammachirpFilterbank(ResponseBank):
    """Causal fourth-order gammachirps (Eq. 1 and 3), with the gain of the authors' program.

    That gain makes the power of white noise rise by 6 dB an octave. A filter's `bandwidths` entry
    is its decay rate over 2π, and it responds most 0.925 of that below its centre.

    Args:
        sample_rate: Of the waveform, in hertz.
        frame_rate: Evaluate the output this many times a second, without smoothing.
        channels: How many centres lie from `min_frequency` to `max_frequency`, ends included.
            Those above Nyquist are left out, so that a channel is the same at every rate.
        min_frequency: The lowest centre frequency, in hertz.
        max_frequency: The highest centre frequency, in hertz.
        spacing: ``"log"`` steps by a constant ratio, ``"erb"`` by a fixed part of the width.
        filter_scale: A factor on Q. More than 1 makes the filters narrower and longer.
        trainable: Learn the centres (within half a step) and widths (within a factor of 1.5).

    Shape:
        Waveform (..., time) to complex (..., channel, frame).

    Example:
        >>> bank = GammachirpFilterbank(44100)
        >>> bank(torch.randn(2, 44100), power=True).shape
        torch.Size([2, 133, 441])
        >>> bank.correlation_distances().time[[16, 126]].round(decimals=3)
        tensor([6.9860, 1.8000])
    """

    rule: Tensor

    def __init__(
        self,
        sample_rate: float,
        *,
        frame_rate: float = FRAME_RATE,
        channels: int = CHANNELS,
        min_frequency: float = LOWEST,
        max_frequency: float = HIGHEST,
        spacing: str = "log",
        filter_scale: float = 1.0,
        trainable: bool = False,
    ) -> None:
        rate = check_audio_rate(sample_rate)
        super().__init__(FrameGrid.at(rate, check_range("frame_rate", frame_rate, 10, 5000)))
        low = check_range("min_frequency", min_frequency, 10, rate / 2)
        high = check_range("max_frequency", max_frequency, 1.01 * low, 96000)
        count = check_count("channels", channels, 2, 1000)
        grid = _spaced(low, high, 2 * count - 1, check_choice("spacing", spacing, ("log", "erb")))
        centers = grid[::2][grid[::2] <= rate / 2]
        lowest = np.append(max(2 * low - grid[1], low / 2), grid[1::2])[: len(centers)]
        highest = np.append(grid[1::2], 2 * high - grid[-2])[: len(centers)].clip(max=rate / 2)
        widths = gammachirp.width_at(centers) / check_range("filter_scale", filter_scale, 0.5, 4)
        self.centers = Quantity(centers, lowest, highest, trainable=trainable, unit="Hz")
        self.widths = Quantity.around(widths, _STRETCH, trainable=trainable, unit="Hz")
        self.register_constant("rule", gammachirp.coherence_rule())

        # Training changes neither of these, so that even the rounding errors agree at its start.
        self._time_constant = _STRETCH / (2 * math.pi * float(widths[0]))
        ends = lowest - _LOWER_FADE[1] * widths, highest + _UPPER_FADE[1] * widths
        self._supports = tuple(zip(*(end.tolist() for end in ends), strict=True))

    @property
    def ringing(self) -> float:
        """The seconds after which every filter has died away."""
        return _RINGING * self._time_constant

    @property
    def context(self) -> Context:
        """The filters are causal, but the fades of their skirts spread them a little way ahead."""
        return Context(self.ringing, 2 * self._time_constant)

    def forward(self, waveform: Tensor, lengths: Lengths = None, *, power: bool = False) -> Tensor:
        """With `power`, return the squared modulus, and never store the complex signal."""
        batch = as_batch(waveform, lengths)
        filters = self._filters(batch.data)
        return batch.unflatten(
            ops.filter_bank(batch.data, batch.lengths, filters, self.grid, power)
        )

    def correlation_distances(self, threshold: float = THRESHOLD) -> CorrelationDistances:
        """The distances of the current filters (Eq. 7), in closed form. They carry gradients."""
        centers, widths = self.center_frequencies, self.bandwidths
        return self._distances(centers, widths, self.rule, distances.check_threshold(threshold))

    def _initial_distances(self, threshold: float) -> CorrelationDistances:
        """The untrained distances in float64, for deriving constants."""
        arrays = self.centers.initial_value, self.widths.initial_value, self._constants["rule"]
        centers, widths, rule = map(torch.from_numpy, arrays)
        return self._distances(centers, widths, rule, threshold)

    def _distances(
        self, centers: Tensor, widths: Tensor, rule: Tensor, threshold: Tensor | float
    ) -> CorrelationDistances:
        count = math.ceil(_MEMORY * self._time_constant * self.frame_rate) + 1
        lags = torch.arange(count, dtype=widths.dtype, device=widths.device) / self.frame_rate
        over_time = gammachirp.coherence_over_time(widths, lags, *rule.to(widths.dtype))
        between = gammachirp.coherence_between(centers[:, None], widths[:, None], centers, widths)
        over_time, between = map(distances.level_correlation, (over_time, between))
        return distances.crossings(over_time, between, threshold)

    def _filters(self, like: Tensor) -> Filters:
        parameters = self.centers(like), self.widths(like), self.widths.initial.to(like.dtype)
        options = {"two_sided": True, "sampled": True, "precise": True}
        return Filters(_response, parameters, self._supports, self.context, block=_BLOCK, **options)


def _response(
    frequencies: Tensor, select: slice, centers: Tensor, widths: Tensor, initial_widths: Tensor
) -> Tensor:
    parameters = centers[select], widths[select], initial_widths[select]
    return ops.filterwise(*parameters, gains=_gains, frequencies=frequencies)


def _gains(frequencies: Tensor, centers: Tensor, widths: Tensor, initial_widths: Tensor) -> Tensor:
    distance = (frequencies - centers[:, None]) / initial_widths[:, None]
    below, above = _fade(-distance, *_LOWER_FADE), _fade(distance, *_UPPER_FADE)
    gains = gammachirp.frequency_response(centers, widths, frequencies)
    return gains * smooth_step(torch.minimum(below, above))


def _fade(distance: Tensor, start: float, end: float) -> Tensor:
    return (end - distance) / (end - start)


def _spaced(low: float, high: float, count: int, spacing: str) -> Array:
    if spacing == "log":
        return np.geomspace(low, high, count)
    first, last = gammachirp.width_at(np.array([low, high]))
    return gammachirp.center_of(np.geomspace(first, last, count)).clip(low, high)
