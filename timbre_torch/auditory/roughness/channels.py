"""What both rules of roughness start from."""

from typing import NamedTuple

from torch import Tensor

from timbre_torch.core.bank import Filters
from timbre_torch.core.frames import FrameGrid


class Channels(NamedTuple):
    """Envelopes over the item's peak, and their slow part."""

    envelopes: Tensor
    """(item, channel, time)."""
    lengths: Tensor
    slow: Tensor
    """(item, channel, frame): track d of Eq. 10."""
    power: Tensor
    """(item, channel): the mean square of the envelope, as in Eq. 17."""
    bank: Filters
    """The modulation filters."""
    grid: FrameGrid
