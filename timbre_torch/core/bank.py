"""Banks of filters: how one is described, and what a layer tells about its own."""

import math
from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor

from timbre_torch.core.batch import as_batch
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.quantity import Quantity


class Filters(NamedTuple):
    """A bank, described in frequency."""

    response: Callable[..., Tensor]
    """Maps frequencies (bin,), a slice of the bank and `parameters` to real or complex gains
    (filter, bin). It must depend on nothing else."""
    parameters: tuple[object, ...]
    supports: tuple[tuple[float, float], ...]
    """For each filter, the frequencies in hertz outside which its gain is negligible."""
    reach: tuple[float, float]
    """How many seconds back and ahead an output depends on the input."""
    two_sided: bool = False
    """Apply the gains from -Nyquist to Nyquist as they are, which convolves with a complex
    impulse response. Otherwise they apply to the analytic signal."""
    sampled: bool = False
    """Let two-sided gains go on past Nyquist, where the spectrum repeats. That convolves with
    samples of the continuous impulse response, so a causal filter stays causal."""
    block: float | None = None
    """Filter every input in blocks of so many seconds. That bounds the tables of a broad bank, and
    padding then leaves even the rounding errors as they are, which a logarithm would show."""
    precise: bool = False
    """Compute the gains in float64, where the device has it, and round them once."""
    longest_block: float = math.inf
    """In seconds. A loud sound spreads its rounding noise over the block that it lies in."""

    def gains(self, frequencies: Tensor, select: slice = slice(None)) -> Tensor:
        return self.response(frequencies, select, *self.parameters)


class Bands(FramedLayer):
    """A layer whose channels each have a centre and a width."""

    centers: Quantity
    widths: Quantity

    @property
    def center_frequencies(self) -> Tensor:
        """The current centre frequencies in hertz, of shape (channel,)."""
        return self.centers.forward()

    @property
    def bandwidths(self) -> Tensor:
        """The current bandwidths in hertz, as the layer defines them, of shape (channel,)."""
        return self.widths.forward()


class ResponseBank(Bands):
    """A bank that is defined by its frequency responses."""

    def frequency_response(self, frequencies: Tensor) -> Tensor:
        """The gains (channel, frequency) at frequencies in hertz."""
        batch = as_batch(frequencies, None, axes=("frequency",), screen=False)
        return self._filters(batch.data).gains(batch.data.flatten())

    def _filters(self, like: Tensor) -> Filters:
        """The present filters, in the precision of `like`."""
        raise NotImplementedError
