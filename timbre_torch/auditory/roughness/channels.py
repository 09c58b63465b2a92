"""What both rules of roughness start from."""

from typing import NamedTuple

from torch import Tensor

from timbre_torch.core.bank import Filters
from timbre_torch.core.frames import FrameGrid


class Channels(NamedTuple):
    """Envelopes, and what is known of them in units of the item's peak."""

    envelopes: Tensor
    """(item, channel, time)."""
    loudest: Tensor
    """(item, 1, 1): that peak."""
    lengths: Tensor | None
    slow: Tensor
    """(item, channel, frame): track d of Eq. 10."""
    power: Tensor
    """(item, channel): the mean square of the envelope, as in Eq. 17."""
    bank: Filters
    """The modulation filters."""
    grid: FrameGrid
    level_db: Tensor | float
    """(item, 1, 1): how loud each item is taken to be, in dB SPL."""
    full_scale_db: float | None
    """The true level of an RMS of 1, which overrides `level_db`."""
