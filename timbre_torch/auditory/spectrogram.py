"""The auditory spectrogram, a front end for classifiers."""

import math

from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.envelope import HilbertEnvelope
from timbre_torch.auditory.erblet import TOP_FREQUENCY, ERBletFilterbank
from timbre_torch.auditory.front_end import AuditoryFrontEnd
from timbre_torch.auditory.inhibition import LateralInhibition
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_flag, check_range
from timbre_torch.core.frames import Context, FrameGrid
from timbre_torch.core.lengths import zero_padding

_LEAST_ENVELOPE_RATE = 4000
# Shorter than the model's, for a stream's sake.
_REACH = 1.75


class AuditorySpectrogram(AuditoryFrontEnd):
    """The inhibited envelopes of the auditory model (Eq. 7), averaged into frames.

    It can replace a mel spectrogram. The values are already compressed and often exactly 0, so do
    not take their logarithm. Frame n is the mean under a Hann window two hops long, centred on
    time ``n / frame_rate``.

    Args:
        sample_rate: Of the waveform, in hertz.
        frame_rate: Frames a second.
        filters_per_erb: The number of filters in each ERB; see `ERBletFilterbank`.
        min_frequency: The lower limit of the centre frequencies, in hertz.
        max_frequency: Their upper limit. They also stop at the Nyquist frequency.
        exponent: The power to which the envelopes are raised, to compress them.
        inhibition: Sharpen the spectrum by `LateralInhibition`.
        trainable: Learn the filters' centres and widths, the exponent and the inhibition.

    Shape:
        Waveform (..., time) to (..., channel, frame).

    Example:
        >>> import torch
        >>> AuditorySpectrogram(44100)(torch.randn(8, 44100)).shape
        torch.Size([8, 84, 100])
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        frame_rate: float = 100,
        filters_per_erb: float = 2,
        min_frequency: float = 20,
        max_frequency: float = TOP_FREQUENCY,
        exponent: float = 0.5,
        inhibition: bool = True,
        trainable: bool = False,
    ) -> None:
        grid = FrameGrid.at(
            check_audio_rate(sample_rate), check_range("frame_rate", frame_rate, 1, 2000)
        )
        step = min(math.ceil(_LEAST_ENVELOPE_RATE / grid.frame_rate), math.floor(grid.hop))
        filterbank = ERBletFilterbank(
            sample_rate,
            frame_rate=step * grid.frame_rate,
            filters_per_erb=filters_per_erb,
            min_frequency=min_frequency,
            max_frequency=max_frequency,
            trainable=trainable,
        )
        super().__init__(filterbank, step, exponent=exponent, trainable=trainable, reach=_REACH)
        self._step = step
        self.inhibition = None
        if check_flag("inhibition", inhibition):
            self.inhibition = LateralInhibition(
                responses=filterbank._initial_gains(), trainable=trainable
            )

    @property
    def context(self) -> Context:
        """Mostly the time over which the envelopes' noise floor follows the nearby peak."""
        return Context.chain(self.envelope.context, (1 / self.frame_rate, 1 / self.frame_rate))

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        batch = as_batch(waveform, lengths)
        frames = self._frames(batch.data, batch.lengths)
        return batch.unflatten(zero_padding(frames, self.grid.count(batch.lengths)))

    @ops.itemwise
    def _frames(self, waveform: Tensor, lengths: Tensor | None) -> Tensor:
        envelope, inhibition = self.envelope, self.inhibition
        if not ops.may_bypass(envelope, HilbertEnvelope) or not (
            inhibition is None or ops.may_bypass(inhibition, LateralInhibition)
        ):
            envelopes = self.envelopes(waveform, lengths)
            inhibited = envelopes if inhibition is None else inhibition(envelopes)
            return ops.hann_average(inhibited, self._step)
        power = self._power(waveform, lengths)
        weights = None if inhibition is None else inhibition._weights(power)
        exponent, span = envelope._exponent(power), envelope._span
        return ops.envelope_frames(
            power, exponent=exponent, span=span, inhibition=weights, hop=self._step
        )
