"""The two auditory spectrograms (section II-B3)."""

import math

import numpy as np
import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.bank import Bands
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_range
from timbre_torch.core.frames import WHOLE_ITEM, Context
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import peak, safe_power
from timbre_torch.dsp.scales import erb_to_hz, erb_width, hz_to_erb
from timbre_torch.dsp.sizes import fft_size
from timbre_torch.toolbox.conventions import look_up
from timbre_torch.toolbox.representations import framing

_LOWEST_CENTER, _HIGHEST_CENTER, _BANDS_PER_ERB = 30.0, 16000.0, 2
# A fourth-order gammatone's ERB over its decay rate in hertz, and that rate at 0 Hz.
_ERB_PER_DECAY = 0.982
_LEAST_DECAY = erb_width(0.0) / _ERB_PER_DECAY
# The FFT's window: its duration, the time from its centre of energy to its end, its decay rate.
_WINDOW, _AHEAD, _WINDOW_DECAY = 2048 / 44100, 484 / 44100, _LEAST_DECAY / 0.495


class ERBBands(Bands):
    """What the two share: bands half an ERB apart, and the compression of their powers.

    The `bandwidths` are equivalent rectangular ones.
    """

    _ahead: float
    """The seconds that a frame reaches past its time."""
    _behind: float

    def __init__(
        self,
        sample_rate: float,
        *,
        exponent: float | None = None,
        conventions: str = "paper",
        trainable: bool = False,
    ) -> None:
        settings, sample_rate = look_up(conventions), check_audio_rate(sample_rate)
        needs = settings.needs(round(self._ahead * sample_rate))
        super().__init__(framing.Framing.spaced(sample_rate, framing.HOP, needs))
        self._settings = settings

        nyquist = sample_rate / 2
        top = min(_HIGHEST_CENTER, nyquist - erb_width(nyquist) / 2)
        low, high = hz_to_erb(_LOWEST_CENTER), hz_to_erb(top)
        numbers = np.linspace(low, high, round(_BANDS_PER_ERB * (high - low)))
        centers = erb_to_hz(numbers)
        lowest, highest = erb_to_hz(numbers - 2).clip(15), erb_to_hz(numbers + 2).clip(max=nyquist)
        self.centers = Quantity(centers, lowest, highest, trainable=trainable, unit="Hz")
        self._nominal: tuple[float, ...] = tuple(centers.tolist())
        self.widths = Quantity.around(erb_width(centers), 1.5, trainable=trainable, unit="Hz")
        exponent = settings.erb_exponent if exponent is None else exponent
        exponent = check_range("exponent", exponent, 0.2, 1)
        self.exponent = Quantity(exponent, 0.1, 1.5, trainable=trainable)
        ear = settings.ear_response
        self.ear = framing.constant(ear(sample_rate)) if ear else None

    @property
    def context(self) -> Context:
        """Infinite with ``"matlab"``, whose ear filter takes one FFT of the sound."""
        ahead = self._ahead + 1 / self.sample_rate
        return Context(self._behind, ahead) if self.ear is None else WHOLE_ITEM

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        batch = as_batch(waveform, lengths)
        exponent, loudest = self.exponent(batch.data), peak(batch.data.detach().abs())
        signal = batch.data / loudest
        if self.ear is not None:
            signal = self._settings.convolve(signal, self.ear(signal), batch.lengths)
        power = self._band_power(signal, batch.lengths)
        values = safe_power(power, exponent) * loudest[..., None] ** (2 * exponent)
        return batch.unflatten(framing.time_last(values, self.grid, batch.lengths))

    def _band_power(self, signal: Tensor, lengths: Tensor | None) -> Tensor:
        """(item, time) to (item, frame, band)."""
        raise NotImplementedError


class ERBSpectrogram(ERBBands):
    """Power in auditory bands, by weighting an FFT. All bands have the same response in time.

    The window is the reversed envelope of a narrow gammatone, and the weights widen each band to
    its ERB. A sine at a band's centre gives about its squared amplitude from 1 kHz up. Lower bands
    are broader and flatter than their ERB, since the window alone is 50 Hz wide.

    Args:
        sample_rate: Of the waveform, in hertz.
        exponent: The compression of the powers: by default 1, or 0.25 with ``"matlab"``.
        conventions: ``"matlab"`` adds an outer and middle ear filter, and is not calibrated.
        trainable: Learn the centres (within two ERBs), the widths (within a factor of 1.5) and
            the exponent.

    Shape:
        Waveform (..., time) to (..., band, frame), with a frame every 5.8 ms. The bands start at
        30 Hz and end at 16 kHz, or below Nyquist.

    Example:
        >>> ERBSpectrogram(44100)(torch.randn(44100)).shape
        torch.Size([77, 173])
    """

    _ahead, _behind = _AHEAD, _WINDOW

    def _band_power(self, signal: Tensor, lengths: Tensor | None) -> Tensor:
        rate, settings = self.sample_rate, self._settings
        bands = self.centers(signal), self.widths(signal), self.widths.initial.to(signal.dtype)
        rules = settings.calibrated, settings.keeps_nyquist, settings.erb_bin_offset
        window, weights = _window_and_weights(signal, bands, rate, *rules)
        lead, count = len(window) - round(_AHEAD * rate), self.grid.count(signal.shape[-1])
        stft = ops.STFT(window, fft_size(len(window)), self.grid.period, lead, count)
        return ops.weighted_power(signal, stft=stft, weights=weights)


@ops.tabulated
def _window_and_weights(
    like: Tensor,
    bands: tuple[Tensor, Tensor, Tensor],
    rate: float,
    calibrated: bool,
    keeps_nyquist: bool,
    bin_offset: int,
) -> list[Tensor]:
    length = round(_WINDOW * rate)
    size = fft_size(length)
    age = torch.arange(length - 1, -1, -1, dtype=like.dtype, device=like.device) / rate
    window = age**3 * torch.exp(-2 * math.pi * _WINDOW_DECAY * age)
    window = window / window.amax(-1)
    bins = torch.arange(size // 2 + keeps_nyquist, device=like.device) + bin_offset
    weights = _weights(bins.to(like.dtype) * rate / size, *bands)
    if calibrated:
        return [window, weights * (framing.energy_scale(window, size).square() * size / rate)]
    return [window, weights / weights.amax()]


def _weights(
    frequencies: Tensor, centers: Tensor, widths: Tensor, initial_widths: Tensor
) -> Tensor:
    """(bin, band). Each band's weights add up to its ERB."""
    # The window has widened every band already. Its share stays fixed when widths learn.
    window_share = (_LEAST_DECAY * _ERB_PER_DECAY / initial_widths).square()
    excess = (widths / _ERB_PER_DECAY).square() * (1 - window_share)
    # The clamp keeps the tails clear of slow subnormal numbers.
    shape = (1 + (frequencies[:, None] - centers).square() / excess).clamp_max(1e6) ** -4
    weights: Tensor = shape * widths / shape.sum(0)
    return weights


class GammatoneSpectrogram(ERBBands):
    """Power in auditory bands, from gammatone filters. Lower bands respond later and longer.

    A sine at a band's centre gives its squared amplitude. The arguments and shapes are those of
    `ERBSpectrogram`. Each filter is a cascade of four equal complex poles, and responds two samples
    earlier than the textbook gammatone.

    A frame is a filter's mean power over one hop, estimated from evenly spaced samples: at least
    two, and three per second for each hertz of bandwidth. A beat near a multiple of that rate
    aliases. With ``conventions="matlab"``, every sample is used.

    Example:
        >>> GammatoneSpectrogram(22050)(torch.randn(22050)).shape
        torch.Size([69, 173])
    """

    _ahead, _behind = framing.HOP, ops.ringing_time(_LOWEST_CENTER) + framing.HOP

    def _band_power(self, signal: Tensor, lengths: Tensor | None) -> Tensor:
        bank = ops.GammatoneBank(self.centers(signal), self.widths(signal), self._nominal)
        return self._settings.band_power(signal, lengths, bank, self.grid)
