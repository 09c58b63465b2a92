"""What the layers with a bank of filters tell about it."""

from collections.abc import Callable
from typing import Self

from torch import Tensor

from timbre_torch.core.arithmetic import squared_modulus
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.cache import TableCache
from timbre_torch.core.filtering import FilterPlan, Filters
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.quantity import Quantity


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


class CochlearBank(ResponseBank):
    """A bank that maps a waveform to complex channels."""

    def __init__(self, grid: FrameGrid) -> None:
        super().__init__(grid)
        self._tables = TableCache()

    def forward(self, waveform: Tensor, lengths: Lengths = None, *, power: bool = False) -> Tensor:
        """With `power`, return the squared modulus, and never store the complex signal."""
        batch = as_batch(waveform, lengths)
        cache = self._tables if self.centers.change is None else None
        plan = FilterPlan(self._filters(batch.data), self.grid, batch.data, cache=cache)
        return batch.unflatten(plan(batch.data, batch.lengths, squared_modulus if power else None))

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        self._tables = TableCache()  # a move frees the old device, and a cast changes the filters
        return super()._apply(fn, recurse)
