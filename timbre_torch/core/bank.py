"""What the layers with a bank of filters tell about it."""

from torch import Tensor

from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import squared_modulus
from timbre_torch.ops.filters.plan import FilterPlan, Filters


class Bands(FramedLayer):
    """A layer whose channels each have a centre and a width."""

    centers: Quantity
    widths: Quantity

    @property
    def center_frequencies(self) -> Tensor:
        """The present centres in hertz, (channel,)."""
        return self.centers.forward()

    @property
    def bandwidths(self) -> Tensor:
        """The present widths in hertz, (channel,), as the layer defines them."""
        return self.widths.forward()


class ResponseBank(Bands):
    """A bank that is defined by its frequency responses."""

    def frequency_response(self, frequencies: Tensor) -> Tensor:
        """The gains (channel, frequency) at frequencies in hertz."""
        batch = as_batch(frequencies, None, axes=("frequency",))
        return self._filters(batch.data).response(batch.data.flatten(), slice(None))

    def _filters(self, like: Tensor) -> Filters:
        """The present filters, in the precision of `like`."""
        raise NotImplementedError

    def _plan(self, like: Tensor) -> FilterPlan:
        return FilterPlan(self._filters(like), self.grid, like, cache=self._cache)


class CochlearBank(ResponseBank):
    """A bank that maps a waveform to complex channels."""

    def forward(self, waveform: Tensor, lengths: Lengths = None, *, power: bool = False) -> Tensor:
        """With `power`, return the squared modulus, and never store the complex signal."""
        batch = as_batch(waveform, lengths)
        plan = self._plan(batch.data)
        return batch.unflatten(plan(batch.data, batch.lengths, squared_modulus if power else None))
