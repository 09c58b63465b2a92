"""Physical quantities that may learn, and stay valid whatever the optimiser does."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from timbre_torch.core.checks import check_flag
from timbre_torch.core.layer import Layer
from timbre_torch.core.precision import Array, real_type


class LearnedQuantity(NamedTuple):
    """A trainable quantity in its own unit. The tensors are float64 copies on the CPU.

    Attributes:
        value: The current value, in the quantity's own shape, which the next three fields share.
        initial: The value before training.
        low: The lower bound.
        high: The upper bound.
        unit: Such as ``"Hz"`` or ``"s"``. The unit of a pure number is ``"1"``.
    """

    value: Tensor
    initial: Tensor
    low: Tensor
    high: Tensor
    unit: str


class Quantity(Layer):
    """A positive constant, or with `trainable` a value that stays between `low` and `high`.

    The parameter is `change`, which starts at 0. In the middle of the range it is the logarithm
    of the ratio to the initial value. So one learning rate suits hertz and exponents alike, and
    weight decay pulls towards the published value. `unit` is what `learned_quantities` reports.
    """

    initial: Tensor
    log_range: Tensor
    start: Tensor
    learned: Tensor
    """The value of a frozen quantity."""

    def __init__(
        self,
        initial: ArrayLike,
        low: ArrayLike,
        high: ArrayLike,
        *,
        trainable: bool,
        unit: str = "1",
    ) -> None:
        super().__init__()
        self.register_constant("initial", initial)
        self.unit, self._bounds = unit, (low, high)
        self.change: nn.Parameter | None = None
        if check_flag("trainable", trainable):
            log_range = np.log(np.divide(high, low))
            position = np.clip(np.log(np.divide(initial, low)) / log_range, 1e-7, 1 - 1e-7)
            self.register_constant("log_range", log_range)
            self.register_constant("start", np.log(position / (1 - position)))
            self.change = nn.Parameter(torch.zeros_like(self.initial))

    @classmethod
    def around(
        cls, initial: ArrayLike, factor: float, *, trainable: bool, unit: str = "1"
    ) -> "Quantity":
        """A quantity that may grow or shrink by `factor`."""
        low, high = np.divide(initial, factor), np.multiply(initial, factor)
        return cls(initial, low, high, trainable=trainable, unit=unit)

    @property
    def initial_value(self) -> Array:
        """The untrained value in float64, for deriving other constants."""
        return self._constants["initial"]

    def forward(self, like: Tensor | None = None) -> Tensor:
        """The present value, in the precision of `like`, whose device it must share."""
        dtype = self.initial.dtype if like is None else real_type(like.dtype)
        if like is not None and like.device != self.initial.device:
            raise RuntimeError(
                f"the input is on {like.device} but the layer is on {self.initial.device}; "
                "move one of them with .to()"
            )
        return self.learned.to(dtype) if "learned" in self._constants else self._value(dtype)

    def _value(self, dtype: torch.dtype) -> Tensor:
        initial = self.initial.to(dtype)
        if self.change is None:
            return initial
        start, log_range = self.start.to(dtype), self.log_range.to(dtype)
        moved = torch.sigmoid(start + 4 / log_range * self.change.to(dtype)) - torch.sigmoid(start)
        return initial * torch.exp(log_range * moved)

    def _freeze(self) -> None:
        super()._freeze()
        if self.change is not None:
            value = self._value(self.initial.dtype)
            self.register_constant("learned", value.cpu().numpy())
            self._fill_constant("learned", value)

    def _load_from_state_dict(self, *arguments: Any) -> None:
        super()._load_from_state_dict(*arguments)
        if "learned" in self._constants:
            self._freeze()

    def reading(self) -> LearnedQuantity:
        initial, low, high = (
            torch.tensor(values, dtype=torch.float64, device="cpu")
            for values in np.broadcast_arrays(self.initial_value, *self._bounds)
        )
        # As a ratio, so that rounding neither moves an untrained value nor oversteps a bound.
        ratio = self.forward().detach().cpu().double() / self.initial.cpu().double()
        return LearnedQuantity((initial * ratio).clamp(low, high), initial, low, high, self.unit)

    def extra_repr(self) -> str:
        return f"shape={tuple(self.initial.shape)}, trainable={self.change is not None}"
