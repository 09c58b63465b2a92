"""The front end for classifiers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import cast

import numpy as np
import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.compression import compression_named
from timbre_torch.auditory.erblet import SUPPORT, TOP_FREQUENCY, erblet, erblet_width
from timbre_torch.auditory.pcen import PCEN
from timbre_torch.core.bank import Filters, ResponseBank
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_count, check_range
from timbre_torch.core.frames import CenteredGrid, Context
from timbre_torch.core.lengths import zero_padding
from timbre_torch.core.quantity import Quantity
from timbre_torch.core.streaming import Stream
from timbre_torch.dsp.arithmetic import safe_sqrt
from timbre_torch.dsp.scales import erb_to_hz, hz_to_erb

_WINDOW_HOPS = 3  # such windows add up to a constant
# How far training may move a centre in ERBs, and by what factor a width and a window.
_DRIFT, _STRETCH, _WINDOW_STRETCH = 2, 1.5, 2
# The power is sampled this many times a second for each hertz of a filter's width, plus this many
# times in each window.
_READINGS_PER_WIDTH, _READINGS_PER_WINDOW = 3, 6
_MASKED = 1e-7  # so far below a frame's strongest channel, depth would be that of rounding noise
_BLOCK = 1.6  # seconds; longer ones would leave the cache


class Cochleagram(ResponseBank):
    """The power in auditory filters, averaged into frames and compressed. It replaces log-mel.

    The filters are ERBlets: Gaussians, evenly spaced on the ERB scale. Before compression, a sine
    at a filter's centre gives its squared amplitude. The frames are those of a centred mel
    spectrogram: frame n lies at ``n / frame_rate``, and there are ``1 + length // hop`` of them.

    Args:
        sample_rate: The waveform's sample rate, in hertz.
        n_channels: The number of filters. If they are more than an ERB apart, they are widened to
            leave no gaps.
        frame_rate: The output's frame rate, in frames a second.
        compression: ``"log"`` is ``log(power + floor)``. ``"power"`` is the power law
            ``(power + floor) ** exponent - floor ** exponent``. ``"pcen"`` is a `PCEN`, for sound
            whose level, microphone or background will differ from the training set's.
        floor: The power below which detail is ignored. A full-scale sine has a power of 1. By
            default 1e-7, or 1e-11 with ``"pcen"``.
        exponent: By default 0.15 with ``"power"``, where 1 leaves the power as it is, and 0.25
            with ``"pcen"``.
        pcen: Other options of the `PCEN`. By default ``{"gain": 0.95, "bias": 1}``.
        min_frequency: The lowest centre frequency, in hertz.
        max_frequency: The highest centre frequency. By default the Nyquist frequency, or 22.05 kHz
            if that is lower.
        filter_scale: A factor on the filters' Q. More than 1 makes them narrower.
        window: The length in seconds of the window that averages the power. It is a squared Hann
            window, which weights time as a Hann spectrogram does. By default three hops.
        modulation_rates: Rates in hertz, from ``1 / window`` to 1000. Each adds a plane with the
            depth of modulation at that rate, from 0 for a steady tone to about 1 for clicks.
        trainable: Learn each channel's centre (within two ERBs), width (within a factor of 1.5),
            window (within a factor of 2) and compression.

    Shape:
        Waveform (..., time) to (..., channel, frame). With `modulation_rates` it is
        (..., plane, channel, frame), and plane 0 is the compressed power.

    Example:
        >>> Cochleagram(16000)(torch.randn(8, 16000)).shape
        torch.Size([8, 64, 101])
        >>> Cochleagram(16000, modulation_rates=[50, 200])(torch.randn(16000)).shape
        torch.Size([3, 64, 101])
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        n_channels: int = 64,
        frame_rate: float = 100,
        compression: str = "log",
        floor: float | None = None,
        exponent: float | None = None,
        pcen: Mapping[str, float] | None = None,
        min_frequency: float = 50,
        max_frequency: float | None = None,
        filter_scale: float = 1.0,
        window: float | None = None,
        modulation_rates: Sequence[float] = (),
        trainable: bool = False,
    ) -> None:
        rate = check_audio_rate(sample_rate)
        super().__init__(CenteredGrid.at(rate, check_range("frame_rate", frame_rate, 1, 2000)))
        count, nyquist = check_count("n_channels", n_channels, 2, 1024), rate / 2
        low = check_range("min_frequency", min_frequency, 20, nyquist / 1.01)
        high = max(TOP_FREQUENCY, 2 * low) if max_frequency is None else max_frequency
        high = min(check_range("max_frequency", high, 1.01 * low), nyquist)
        numbers, step = np.linspace(hz_to_erb(low), hz_to_erb(high), count, retstep=True)
        centers = erb_to_hz(numbers).clip(low, high)
        widths = (
            erblet_width(centers)
            * max(step, 1)
            / check_range("filter_scale", filter_scale, 0.25, 4)
        )
        lowest, highest = (
            erb_to_hz(numbers - _DRIFT).clip(15),
            erb_to_hz(numbers + _DRIFT).clip(max=nyquist),
        )
        self.centers = Quantity(centers, lowest, highest, trainable=trainable, unit="Hz")
        self.widths = Quantity.around(widths, _STRETCH, trainable=trainable, unit="Hz")

        hop = 1 / self.frame_rate
        window = (
            _WINDOW_HOPS * hop
            if window is None
            else check_range("window", window, hop / 2, 20 * hop)
        )
        self.window = Quantity.around(
            np.full(count, window), _WINDOW_STRETCH, trainable=trainable, unit="s"
        )
        self.modulation_rates = _check_rates(modulation_rates, 1 / window)
        self.compression = compression_named(
            compression,
            self.frame_rate,
            count,
            floor=floor,
            exponent=exponent,
            pcen=pcen,
            trainable=trainable,
        )

        # The blocks are the same with and without training, so that even the rounding errors agree.
        self._block_reach = _reach(widths[0] / _STRETCH, window * _WINDOW_STRETCH)
        if trainable:
            longest, self._reach = window * _WINDOW_STRETCH, self._block_reach
            lows, highs = (
                lowest - SUPPORT * _STRETCH * widths,
                highest + SUPPORT * _STRETCH * widths,
            )
        else:
            longest, self._reach = window, _reach(widths[0], window)
            lows, highs = centers - SUPPORT * widths, centers + SUPPORT * widths
        self._hops = math.ceil(longest / 2 / hop - 1e-9)
        self._supports = tuple(zip(lows.tolist(), highs.tolist(), strict=True))
        fastest = _READINGS_PER_WINDOW / window + max(self.modulation_rates, default=0)
        rates = (_READINGS_PER_WIDTH * widths + fastest).tolist()
        self._tiers = ops.tiers_for(rates, self._supports, self.frame_rate)

    @property
    def context(self) -> Context:
        """The seconds of input that affect a frame. With PCEN, `before` is infinite."""
        return Context(math.inf if isinstance(self.compression, PCEN) else self._reach, self._reach)

    def stream(self, *, interval: float | None = None) -> Stream:
        """Process a sound in chunks. This works with PCEN too, whose level the stream keeps."""
        context = Context(self._reach, self._reach)
        then = self._continue if isinstance(self.compression, PCEN) else None
        return Stream(self._stretch, self.grid, context, interval, then=then)

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        batch = as_batch(waveform, lengths)
        return batch.unflatten(
            zero_padding(self._frames(batch.data), self.grid.count(batch.lengths))
        )

    @ops.itemwise
    def _frames(self, waveform: Tensor) -> Tensor:
        return self._compressed(self._planes(waveform, self._filters(waveform)))

    def _stretch(self, waveform: Tensor) -> Tensor:
        """For a stream: in the shortest blocks, and with PCEN still to come."""
        batch = as_batch(waveform, None)
        planes = self._planes(batch.data, self._filters(batch.data)._replace(block=0))
        is_done = not isinstance(self.compression, PCEN)
        return batch.unflatten(self._compressed(planes) if is_done else planes)

    def _compressed(self, planes: Tensor) -> Tensor:
        return self._with_power(planes, self.compression(self._power(planes)))

    def _continue(self, planes: Tensor, level: Tensor | None) -> tuple[Tensor, Tensor]:
        compressed, level = cast(PCEN, self.compression)._continue(self._power(planes), level)
        return self._with_power(planes, compressed), level

    def _power(self, planes: Tensor) -> Tensor:
        return planes[..., 0, :, :] if self.modulation_rates else planes

    def _with_power(self, planes: Tensor, power: Tensor) -> Tensor:
        if not self.modulation_rates:
            return power
        return torch.cat([power.unsqueeze(-3), planes[..., 1:, :, :]], -3)

    def _planes(self, waveform: Tensor, filters: Filters) -> Tensor:
        """(item, time) to the output before compression."""
        pooling = ops.Pooling(_windows, (self.window(waveform), self.modulation_rates), self._hops)
        sums = ops.band_frames(waveform, filters, self._tiers, pooling, self.grid)
        if not self.modulation_rates:
            return sums[:, 0]
        power = sums[:, :1]
        # PCEN's floor lies so low that the depths just above it would be rounding noise.
        margin = 10 if isinstance(self.compression, PCEN) else 1
        floor = margin * self.compression.floor(power)[:, None] + _MASKED * power.amax(
            -2, keepdim=True
        )
        shares = sums[:, 1:] / (power + floor)
        # There is no plane of lateral inhibition, because one did not help a linear classifier.
        return torch.cat([power, safe_sqrt(shares[:, ::2].square() + shares[:, 1::2].square())], 1)

    def frequency_response(self, frequencies: Tensor) -> Tensor:
        """The gains (channel, frequency) at frequencies in hertz."""
        return super().frequency_response(frequencies) / 2

    def _filters(self, like: Tensor) -> Filters:
        parameters, reach = (self.centers(like), self.widths(like)), (self._block_reach,) * 2
        options = {"two_sided": True, "sampled": True}
        return Filters(_response, parameters, self._supports, reach, block=_BLOCK, **options)


def _reach(narrowest: float, window: float) -> float:
    """The seconds that a filter of this width rings, and half of the window."""
    return float(SUPPORT / narrowest + window / 2)


def _response(frequencies: Tensor, select: slice, centers: Tensor, widths: Tensor) -> Tensor:
    """Not cut at 0 Hz or Nyquist, which keeps them short. They see half of a real sine."""
    return 2 * erblet(frequencies, centers[select], widths[select])


def _windows(times: Tensor, select: slice, lengths: Tensor, rates: tuple[float, ...]) -> Tensor:
    """(filter, row, tap): the mean, and for each rate a cosine and a sine that ignore the mean."""
    weights = torch.sin(math.pi * (0.5 - times.abs() / lengths[select, None]).clamp_min(0)) ** 4
    rows = [weights / weights.sum(-1, keepdim=True)]
    for rate in rates:
        cosine, sine = (
            rows[0] * wave(2 * math.pi * rate * times) for wave in (torch.cos, torch.sin)
        )
        rows += [cosine - rows[0] * cosine.sum(-1, keepdim=True), sine]
    return torch.stack(rows, 1)


def _check_rates(rates: object, slowest: float) -> tuple[float, ...]:
    if not isinstance(rates, Iterable) or isinstance(rates, str):
        raise ValueError(f"modulation_rates must be a list of rates in hertz, got {rates!r}")
    return tuple(check_range("modulation_rates", rate, slowest, 1000) for rate in rates)
