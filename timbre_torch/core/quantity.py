"""Physical quantities that may learn, and stay valid whatever the optimiser does."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from timbre_torch.core.checks import check_flag
from timbre_torch.core.layer import Layer
from timbre_torch.core.scales import Array


class Quantity(Layer):
    """A positive constant, or with `trainable` a value that stays between `low` and `high`.

    The parameter is `change`, which starts at 0. In the middle of the range it is the logarithm
    of the ratio to the initial value. So one learning rate suits hertz and exponents alike, and
    weight decay pulls towards the published value.
    """

    initial: Tensor
    log_range: Tensor
    start: Tensor

    def __init__(
        self, initial: ArrayLike, low: ArrayLike, high: ArrayLike, *, trainable: bool
    ) -> None:
        super().__init__()
        self.register_constant("initial", initial)
        self.change: nn.Parameter | None = None
        if check_flag("trainable", trainable):
            log_range = np.log(np.divide(high, low))
            position = np.clip(np.log(np.divide(initial, low)) / log_range, 1e-7, 1 - 1e-7)
            self.register_constant("log_range", log_range)
            self.register_constant("start", np.log(position / (1 - position)))
            self.change = nn.Parameter(torch.zeros_like(self.initial))

    @classmethod
    def around(cls, initial: ArrayLike, factor: float, *, trainable: bool) -> "Quantity":
        """A quantity that may grow or shrink by `factor`."""
        low, high = np.divide(initial, factor), np.multiply(initial, factor)
        return cls(initial, low, high, trainable=trainable)

    @property
    def initial_value(self) -> Array:
        """The untrained value in float64, for deriving other constants."""
        return self._constants["initial"]

    def forward(self, like: Tensor | None = None) -> Tensor:
        """The present value, in the precision of `like`, whose device it must share."""
        dtype = self.initial.dtype if like is None else like.dtype.to_real()
        if like is not None and like.device != self.initial.device:
            raise RuntimeError(
                f"the input is on {like.device} but the layer is on {self.initial.device}; "
                "move one of them with .to()"
            )
        initial = self.initial.to(dtype)
        if self.change is None:
            return initial
        start, log_range = self.start.to(dtype), self.log_range.to(dtype)
        moved = torch.sigmoid(start + 4 / log_range * self.change.to(dtype)) - torch.sigmoid(start)
        return initial * torch.exp(log_range * moved)

    def extra_repr(self) -> str:
        return f"shape={tuple(self.initial.shape)}, trainable={self.change is not None}"
