"""Gaussian bubbles in the plane of scales and rates."""

import math
import reprlib
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from timbre_torch.core.checks import can_check_values
from timbre_torch.core.layer import Layer
from timbre_torch.core.precision import Array
from timbre_torch.core.quantity import LearnedQuantity, Quantity

Coordinate: TypeAlias = Tensor | Array | Sequence[float] | float

SCALE_WIDTH, RATE_WIDTH = 4.0, 5.0
# The paper lists no centres. Steps of 3/4 of a width from zero give its 8 scales and 12 rates.
GRID = tuple((0.75 * SCALE_WIDTH * s, 0.75 * RATE_WIDTH * r) for s in range(8) for r in range(12))


class Bubble(NamedTuple):
    """A Gaussian region of the modulation power spectrum (Eq. 2).

    It is mirrored, so that rising and falling sweeps pass alike.
    Fields are numbers, or arrays that broadcast to a shape (...) of many bubbles.

    Attributes:
        scale: The centre in cycles/kHz.
        rate: The centre in hertz.
        scale_width: The standard deviation in cycles/kHz.
        rate_width: The standard deviation in hertz.
    """

    scale: Coordinate
    rate: Coordinate
    scale_width: Coordinate = SCALE_WIDTH
    rate_width: Coordinate = RATE_WIDTH


def bubble_grid() -> Bubble:
    """The paper's 96 bubbles: 8 scales from 0 to 21 cycles/kHz, each at 12 rates to 41.25 Hz.

    Example:
        >>> bubble_grid().rate[:3]
        tensor([0.0000, 3.7500, 7.5000])
    """
    return Bubble(*torch.tensor(GRID, device="cpu").T.contiguous())


def bubble_gains(bubble: Bubble, scales: Tensor, rates: Tensor) -> tuple[Tensor, Tensor]:
    """The two factors of Eq. 2, (..., scale) and (..., rate)."""
    scale, rate, scale_width, rate_width = torch.broadcast_tensors(
        *(torch.as_tensor(field, dtype=scales.dtype, device=scales.device) for field in bubble)
    )
    return _gaussian(scales, scale, scale_width), _gaussian(rates, rate, rate_width)


def _gaussian(axis: Tensor, center: Tensor, width: Tensor) -> Tensor:
    distance = (axis.abs() - center[..., None]) / width[..., None]
    # The clamp keeps the squares of the tails clear of slow subnormal numbers.
    return (-distance.square() / 2).clamp_min(-20).exp()


def check_bubble(bubble: object) -> Bubble:
    """Check the shapes, and those values that can be read without waiting for a device."""
    if not isinstance(bubble, Bubble):
        raise ValueError(f"bubble must be a Bubble(scale, rate), got {bubble!r}")
    if not can_check_values():
        return bubble
    shapes = {}
    for name, field in bubble._asdict().items():
        shapes[name] = tuple(np.shape(field))
        if isinstance(field, Tensor):
            # A centre that is being learnt may stray below zero.
            if not can_check_values(field) or field.requires_grad:
                continue
            field = field.tolist()
        values, is_width = np.asarray(field), name.endswith("width")
        if values.size == 0 or values.dtype.kind not in "fiu":
            raise ValueError(f"a bubble's {name} must be numbers, got {reprlib.repr(field)}")
        valid = np.isfinite(values) & (values > 0 if is_width else values >= 0)
        if not valid.all():
            allowed = "above 0" if is_width else "of at least 0"
            raise ValueError(
                f"a bubble's {name} must be finite numbers {allowed}, got {values[~valid][0]}"
            )
    try:
        np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"a bubble's fields must broadcast together, got {shapes}") from None
    return bubble


class LearnableBubble(Layer):
    """Bubbles whose centres may move by two widths, and whose widths may halve or double."""

    centers: Tensor

    def __init__(self, bubble: Bubble, *, trainable: bool) -> None:
        super().__init__()
        fields = [f.tolist() if isinstance(f, Tensor) else f for f in check_bubble(bubble)]
        check_bubble(Bubble(*fields))  # now with the values that were learning or on a device
        centers, widths = np.split(np.stack(np.broadcast_arrays(*fields)).astype(np.float64), 2)
        self.register_constant("centers", centers)
        # A centre may be zero, so what learns is the exponential of its shift in widths.
        self.shifts = Quantity.around(np.ones_like(centers), math.exp(2), trainable=trainable)
        self.widths = Quantity.around(widths, 2, trainable=trainable)

    def forward(self, like: Tensor | None = None) -> Bubble:
        shifts, widths = self.shifts(like).log(), self.widths(like)
        centers = self.centers.to(widths.dtype) + shifts * self.widths.initial.to(widths.dtype)
        return Bubble(*centers, *widths)

    def _learned_quantities(self) -> dict[str, LearnedQuantity]:
        """The fields of a `Bubble`, since the stored shifts and widths mix two units."""
        if self.shifts.change is None:
            return {}
        shifts, widths = (torch.stack(q.reading()[:4], dim=1) for q in (self.shifts, self.widths))
        start = torch.from_numpy(self._constants["centers"])[:, None]
        centers = start + shifts.log() * torch.from_numpy(self.widths.initial_value)[:, None]
        fields = zip(Bubble._fields, [*centers, *widths], ("cycles/kHz", "Hz") * 2, strict=True)
        return {name: LearnedQuantity._make([*values, unit]) for name, values, unit in fields}
