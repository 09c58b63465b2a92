"""One number for a loudness (item, frame) that changes over time. Its padding is zero."""

import torch
from torch import Tensor

from timbre_torch.core.lengths import lengths_of

_N5_SHARE = 0.05


def n5(sone: Tensor, counts: Tensor | None) -> Tensor:
    """The loudness that is exceeded 5 % of the time: the 95th percentile, interpolated."""
    falling = sone.sort(descending=True, stable=True).values  # so the padding stays last
    last = lengths_of(sone, counts)[:, None] - 1
    place = _N5_SHARE * last.to(sone.dtype)
    above = place.long()
    higher, lower = (falling.gather(-1, torch.minimum(x, last)) for x in (above, above + 1))
    return torch.lerp(higher, lower, place - above)[:, 0]
