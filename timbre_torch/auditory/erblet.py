"""The cochlear filter bank."""

import math

import numpy as np
import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.bank import Filters, ResponseBank
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_range
from timbre_torch.core.frames import Context, FrameGrid
from timbre_torch.core.precision import Array
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.scales import Values, erb_to_hz, erb_width, hz_to_erb

TOP_FREQUENCY = 22050.0
# The paper's grid has 85 steps from 0 Hz to its top frequency, and calls that two an ERB.
PAPER_STEP = float(hz_to_erb(TOP_FREQUENCY)) / 85
# So many widths from its centre, an ERBlet has fallen to 2.5e-7. So has its response in time,
# after so many times the inverse of its width.
SUPPORT = 2.2


def erblet_width(center: Values) -> Values:
    """The width of the ERBlet at a centre frequency (Necciari et al., 2013)."""
    return erb_width(center) / 0.79


def erblet(frequencies: Tensor, centers: Tensor, widths: Tensor) -> Tensor:
    """Gaussians with peak gain 1, of shape (filter, frequency)."""
    distance = (frequencies - centers[:, None]) / widths[:, None]
    # The clamp keeps the tails clear of slow subnormal numbers.
    return (-math.pi * distance.square()).clamp_min(-25).exp()


def erblet_supports(
    lowest: Array, highest: Array, widths: Array, sample_rate: float
) -> tuple[tuple[float, float], ...]:
    """The bands that ERBlets touch, if their centres stay between `lowest` and `highest`."""
    lows, highs = lowest - SUPPORT * widths, highest + SUPPORT * widths
    tapered = highs.clip(max=sample_rate / 2 - 0.1)
    return tuple(zip(lows.tolist(), tapered.tolist(), strict=True))


def erblet_centers(filters_per_erb: float, low: float, high: float) -> Array:
    """Centres on one grid that starts at 0 Hz, so that a channel is the same at every rate."""
    step = PAPER_STEP * 2 / filters_per_erb
    first, last = math.ceil(hz_to_erb(low) / step - 1e-9), math.floor(hz_to_erb(high) / step + 1e-9)
    return np.minimum(erb_to_hz(np.arange(first, last + 1, dtype=np.float64) * step), high)


class ERBletFilterbank(ResponseBank):
    """Gaussian cochlear filters, evenly spaced on the ERB scale (Adeli et al., section II-A).

    The output is analytic: its real part is the filtered signal and its modulus the envelope.
    The filters have zero phase and peak gain 1, and taper to zero at 0 Hz and at Nyquist.
    Each of the `bandwidths` is the area under a filter's gain.

    Args:
        sample_rate: Of the waveform, in hertz.
        frame_rate: The output's samples a second. A low rate is much faster, and the envelope is
            still exact at those samples. By default every sample is kept.
        filters_per_erb: The number of filters in each ERB (equivalent rectangular bandwidth), from
            0.5 to 16. Their widths do not change with it.
        min_frequency: The lower limit of the centre frequencies, in hertz; at least 20.
        max_frequency: Their upper limit. They also stop at the Nyquist frequency.
        trainable: Learn the centres (within two ERBs) and widths (within a factor of two).

    Shape:
        Waveform (..., time) to complex (..., channel, frame).

    Example:
        >>> bank = ERBletFilterbank(44100, frame_rate=4410)
        >>> bank(torch.randn(2, 44100)).shape
        torch.Size([2, 84, 4410])
    """

    _longest_block = ops.EDGE_BLOCK

    def __init__(
        self,
        sample_rate: float,
        *,
        frame_rate: float | None = None,
        filters_per_erb: float = 2,
        min_frequency: float = 20,
        max_frequency: float = TOP_FREQUENCY,
        trainable: bool = False,
    ) -> None:
        super().__init__(FrameGrid.at(check_audio_rate(sample_rate), frame_rate))
        nyquist = self.sample_rate / 2
        density = check_range("filters_per_erb", filters_per_erb, 0.5, 16)
        low = check_range("min_frequency", min_frequency, 20, nyquist)
        high = min(check_range("max_frequency", max_frequency, low), nyquist)
        centers = erblet_centers(density, low, high)
        if len(centers) < 2:
            raise ValueError(
                f"fewer than two filters lie from min_frequency={low:g} to max_frequency={high:g}; "
                "widen the range or raise filters_per_erb"
            )
        widths = erblet_width(centers)
        lowest = np.maximum(erb_to_hz(hz_to_erb(centers) - 2), 15)
        highest = np.minimum(erb_to_hz(hz_to_erb(centers) + 2), nyquist)
        self.centers = Quantity(centers, lowest, highest, trainable=trainable, unit="Hz")
        self.widths = Quantity.around(widths, 2, trainable=trainable, unit="Hz")
        if trainable:
            self._supports = erblet_supports(lowest, highest, 2 * widths, self.sample_rate)
        else:
            self._supports = erblet_supports(centers, centers, widths, self.sample_rate)

    @property
    def context(self) -> Context:
        """The tapers at 0 Hz and at Nyquist ring longer than any Gaussian."""
        return Context(ops.EDGE_REACH, ops.EDGE_REACH)

    def forward(self, waveform: Tensor, lengths: Lengths = None, *, power: bool = False) -> Tensor:
        """Filter the waveform. With `power`, return the squared modulus, which saves memory."""
        batch = as_batch(waveform, lengths)
        filters = self._filters(batch.data)
        return batch.unflatten(
            ops.filter_bank(batch.data, batch.lengths, filters, self.grid, power)
        )

    def _initial_gains(self) -> Array:
        """The untrained gains (channel, frequency), finely enough sampled for inner products."""
        centers, widths = (torch.from_numpy(q.initial_value) for q in (self.centers, self.widths))
        top = self._supports[-1][1]
        frequencies = torch.arange(0, top, 2.0, dtype=torch.float64, device="cpu")
        return _response(frequencies, slice(None), centers, widths, self.sample_rate).numpy()

    def _filters(self, like: Tensor) -> Filters:
        parameters = self.centers(like), self.widths(like), self.sample_rate
        return Filters(
            _response, parameters, self._supports, self.context, longest_block=self._longest_block
        )


def _response(
    frequencies: Tensor, select: slice, centers: Tensor, widths: Tensor, sample_rate: float
) -> Tensor:
    taper = ops.edge_taper(torch.minimum(frequencies, sample_rate / 2 - frequencies))
    return taper * erblet(frequencies, centers[select], widths[select])
