"""Evaluating the gains of a broad bank, whose formula has many steps over millions of bins."""

from collections.abc import Callable

from torch import Tensor

from timbre_torch.ops.running.pullback import recomputed
from timbre_torch.ops.running.tiles import by_items

# A tile is so many times smaller than usual, since the backward pass holds all its steps at once.
_STEPS = 16


@by_items(lambda _, frequencies, **__: _STEPS * len(frequencies))
def filterwise(*parameters: Tensor, gains: Callable[..., Tensor], frequencies: Tensor) -> Tensor:
    """``gains(frequencies, *parameters)`` as (filter, bin), for parameters (filter,).

    Nothing of the size of the result is kept for the backward pass.
    """
    return recomputed(gains, frequencies, *parameters)
