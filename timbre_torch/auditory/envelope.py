"""Compressed Hilbert envelopes."""

import math

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_range
from timbre_torch.core.frames import Context, FrameGrid
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.quantity import Quantity


class HilbertEnvelope(FramedLayer):
    """The envelope of each channel, decimated and compressed (Adeli et al., section II-A).

    Complex input is taken to be analytic already, as the output of `ERBletFilterbank` is. Real
    input is made analytic first, which leaves out the 20 Hz nearest to 0 Hz and to Nyquist.
    The envelope fades to zero 100 dB below the peak over all channels within 3.7 s.

    Args:
        sample_rate: Of the input, in hertz.
        frame_rate: Of the output; by default the input's rate. For complex input it must divide
            that rate. As in the paper, no low-pass filter comes before the decimation.
        exponent: The power to which the envelope is raised. The paper has 0.5, and 1 leaves it
            uncompressed.
        trainable: Learn the exponent, between 0.05 and 2.

    Shape:
        (..., channel, time) to (..., channel, frame). A single signal may have shape (time,).

    Example:
        >>> tone = 0.25 * torch.sin(torch.arange(16000.0))
        >>> HilbertEnvelope(16000, frame_rate=100)(tone)[50]
        tensor(0.5000)
    """

    # The root would lift a loud sound's rounding noise into view, so the floor follows that sound
    # as far as a filter's FFT spreads the noise.
    _floor_reach = ops.EDGE_BLOCK - ops.EDGE_REACH

    def __init__(
        self,
        sample_rate: float,
        *,
        frame_rate: float | None = None,
        exponent: float = 0.5,
        trainable: bool = False,
    ) -> None:
        super().__init__(FrameGrid.at(check_range("sample_rate", sample_rate, 100), frame_rate))
        exponent = check_range("exponent", exponent, 0.1, 1)
        self.exponent = Quantity(exponent, 0.05, 2, trainable=trainable)
        self._fixed_exponent = None if trainable else exponent

    @property
    def context(self) -> Context:
        reach = self._floor_reach + ops.EDGE_REACH
        return Context(reach, reach)

    @property
    def _span(self) -> int | None:
        reach = self._floor_reach
        return None if reach == math.inf else math.floor(reach * self.frame_rate)

    def forward(self, signal: Tensor, lengths: Lengths = None) -> Tensor:
        if isinstance(signal, Tensor) and signal.ndim == 1:
            return self.forward(signal[None], lengths)[0]
        batch = as_batch(signal, lengths, axes=("channel", "time"), allow_complex=True)
        if batch.data.is_complex():
            power = ops.squared_modulus(batch.data[..., :: self._whole_hop()])
        else:
            power = self._analytic_power(batch.data, batch.lengths)
        return batch.unflatten(ops.compress(power, self._exponent(power), self._span))

    def _exponent(self, like: Tensor) -> Tensor | float:
        """A plain number where it cannot learn, since some powers are much quicker than others."""
        exponent: Tensor = self.exponent(like)
        return self._fixed_exponent or exponent

    def _analytic_power(self, signal: Tensor, lengths: Tensor | None) -> Tensor:
        lengths = None if lengths is None else lengths[:, None].expand(signal.shape[:2]).flatten()
        power = ops.analytic_power(signal.flatten(0, 1), lengths, self.grid)
        return torch.unflatten(power, 0, signal.shape[:2])

    def _whole_hop(self) -> int:
        if self.grid.phases != 1:
            raise ValueError(
                f"for complex input, frame_rate={self.frame_rate:g} must divide "
                f"sample_rate={self.sample_rate:g}; give the frame_rate to the filter bank instead"
            )
        return self.grid.period
