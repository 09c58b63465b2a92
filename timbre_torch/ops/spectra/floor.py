"""Compressing a map (item, row, column), and leaving out what lies far below its peak."""

from torch import Tensor

from timbre_torch.dsp.arithmetic import peak
from timbre_torch.ops.running.tiles import by_tiles


def root_above_floor(values: Tensor, order: int, floor_db: float) -> Tensor:
    """Roots of amplitudes over the item's peak, which fade to 0 from `floor_db` below it.

    ``values ** order`` are powers. Among those, the two or three strongest partials would decide
    everything, and a room or a microphone easily changes which they are.
    """
    return _root(values, peak(values, dims=2), order, 10 ** (-floor_db / 10))


@by_tiles()
def _root(values: Tensor, top: Tensor, order: int, floor: float) -> Tensor:
    root: Tensor = floor**0.25 * (((values / top) ** order / floor + 1).sqrt().sqrt() - 1)
    return root
