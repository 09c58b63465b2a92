"""The stages of Fig. 1, which the model and the spectrogram share."""

from fractions import Fraction

from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.envelope import HilbertEnvelope
from timbre_torch.auditory.erblet import ERBletFilterbank
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.layer import FramedLayer


class AuditoryFrontEnd(FramedLayer):
    """A filter bank and its envelopes, for a layer with a frame every `step` envelope samples."""

    def __init__(
        self,
        filterbank: ERBletFilterbank,
        step: Fraction | int,
        *,
        exponent: float,
        trainable: bool,
        reach: float,
    ) -> None:
        super().__init__(filterbank.grid.every(step))
        self.filterbank = filterbank
        self.envelope = HilbertEnvelope(
            filterbank.frame_rate, exponent=exponent, trainable=trainable
        )
        self._set_reach(reach)

    def _set_reach(self, seconds: float) -> None:
        """Let the envelopes depend on `seconds` of sound on either side. Less takes more FFTs."""
        self.filterbank._longest_block = seconds
        self.envelope._floor_reach = seconds - ops.EDGE_REACH

    @property
    def center_frequencies(self) -> Tensor:
        """The channels' current centre frequencies in hertz."""
        return self.filterbank.center_frequencies

    def envelopes(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        """The compressed envelopes (..., channel, time), at ``filterbank.frame_rate``."""
        batch = as_batch(waveform, lengths)
        if not ops.may_bypass(self.envelope, HilbertEnvelope):
            analytic = self.filterbank(batch.data, batch.lengths)
            return batch.unflatten(self.envelope(analytic))
        power = self._power(batch.data, batch.lengths)
        exponent, span = self.envelope._exponent(power), self.envelope._span
        return batch.unflatten(ops.compress(power, exponent, span))

    def _power(self, waveform: Tensor, lengths: Tensor | None) -> Tensor:
        """The channels' power, free to be overwritten: a hook may have kept the bank's output."""
        power: Tensor = self.filterbank(waveform, lengths, power=True)
        return power if ops.may_bypass(self.filterbank, ERBletFilterbank) else power.clone()
