"""The temporal energy envelope."""

import math

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_range
from timbre_torch.core.frames import WHOLE_ITEM, Context, FrameGrid
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import zero_padding
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import peak
from timbre_torch.dsp.sizes import fft_size
from timbre_torch.toolbox.conventions import look_up
from timbre_torch.toolbox.representations.framing import Framing

# After so many periods of its cut-off, the filter's response has fallen to 1e-7.
_RINGING = 5.2
_LEEWAY = 2
HIGHEST_CUTOFF = 150


class TemporalEnvelope(FramedLayer):
    """The modulus of the analytic signal, low-pass filtered (section II-B1).

    The filter is a causal third-order Butterworth. It delays by ``1 / (pi * cutoff)`` seconds, and
    after a sudden end it rings a little below zero.

    Args:
        sample_rate: Of the waveform, in hertz.
        cutoff: Of the filter, in hertz.
        conventions: ``"paper"`` gives about 1000 frames a second, ``"matlab"`` every sample.
        trainable: Learn the cut-off, within a factor of two.

    Shape:
        Waveform (..., time) to (..., frame).

    Example:
        >>> TemporalEnvelope(16000)(0.25 * torch.sin(torch.arange(16000.0)))[800]
        tensor(0.2500)
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        cutoff: float = 5,
        conventions: str = "paper",
        trainable: bool = False,
    ) -> None:
        settings = look_up(conventions)
        super().__init__(Framing.spaced(check_audio_rate(sample_rate), 1 / settings.envelope_rate))
        self._settings, self._samples = settings, FrameGrid(self.sample_rate)
        cutoff = check_range("cutoff", cutoff, 1, HIGHEST_CUTOFF)
        self.cutoff = Quantity.around(cutoff, _LEEWAY, trainable=trainable, unit="Hz")
        self._taps = math.ceil(_RINGING * _LEEWAY * self.frame_rate / cutoff)

    @property
    def context(self) -> Context:
        """Infinite with ``"matlab"``, whose analytic signal comes from one FFT of the sound."""
        if self._settings.analytic_power is not ops.analytic_power:
            return WHOLE_ITEM
        edge = ops.EDGE_REACH + 1 / self.frame_rate
        return Context(edge + self._taps / self.frame_rate, edge)

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        batch = as_batch(waveform, lengths)
        modulus = self._modulus(batch.data, batch.lengths)
        return batch.unflatten(self._smooth(modulus, self.grid.count(batch.lengths)))

    def _modulus(self, waveform: Tensor, lengths: Tensor | None) -> Tensor:
        """The envelope before the filter, averaged into frames."""
        loudest = peak(waveform.detach().abs())
        power = self._settings.analytic_power(waveform / loudest, lengths, self._samples)
        modulus = ops.mean_modulus(power, self.grid.period)
        return zero_padding(modulus * loudest, self.grid.count(lengths))

    def _smooth(self, modulus: Tensor, frames: Tensor | None) -> Tensor:
        (kernel,) = _butterworth(modulus, self.cutoff(modulus), self.frame_rate, self._taps)
        return self._settings.convolve(modulus, kernel, frames)


@ops.tabulated
def _butterworth(like: Tensor, cutoff: Tensor, frame_rate: float, taps: int) -> list[Tensor]:
    """The impulse response."""
    size = fft_size(taps)
    angle = math.pi / size * torch.arange(size // 2 + 1, dtype=like.dtype, device=like.device)
    corner = torch.tan(math.pi / frame_rate * cutoff)
    # The bilinear transform's s is the ratio of these two, which stay finite at Nyquist.
    above, below = angle.sin(), corner * angle.cos()
    pair = torch.complex(below.square() - above.square(), above * below)
    return [torch.fft.irfft(below**3 / (torch.complex(below, above) * pair))[:taps]]
