"""A fade that begins and ends exactly."""

from torch import Tensor


def smooth_step(position: Tensor) -> Tensor:
    """0 up to position 0 and 1 from position 1, with two continuous derivatives."""
    x = position.clamp(0, 1)
    return x.square() * x * (10 + x * (6 * x - 15))
