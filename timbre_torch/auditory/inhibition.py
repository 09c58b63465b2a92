"""Lateral inhibition between neighbouring channels."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_range
from timbre_torch.core.layer import Layer
from timbre_torch.core.precision import Array
from timbre_torch.core.quantity import Quantity


class LateralInhibition(Layer):
    """Subtract a weighted mean of the two neighbouring channels, and set negative values to 0.

    This sharpens spectral peaks (Adeli et al., Eq. 4 to 7). The first and last channels have only
    one neighbour, which takes the whole weight.

    Args:
        responses: The gains (channel, frequency) of the filters that made the input, on a linear
            frequency axis. Each neighbour then counts by its overlap (Eq. 5, 6). By default they
            count equally, and the input may have any number of channels.
        strength: The sum of the two weights. The paper has 1.
        trainable: Learn the strength, from 0.1 to 1.5 times its start; with `responses`, one for
            each channel.

    Shape:
        (..., channel, frame) to the same. The frames are those of the input.

    Example:
        >>> LateralInhibition()(torch.tensor([[1.0], [3.0], [2.0], [2.0]])).T
        tensor([[0.0000, 1.5000, 0.0000, 0.0000]])
    """

    share_below: Tensor

    def __init__(
        self,
        *,
        responses: Tensor | ArrayLike | None = None,
        strength: float = 1.0,
        trainable: bool = False,
    ) -> None:
        super().__init__()
        share_below = np.array([0.5]) if responses is None else _share_below(responses)
        strengths = np.full_like(share_below, check_range("strength", strength, 0.01, 2))
        self.register_constant("share_below", share_below)
        self.strength = Quantity(strengths, strengths / 10, strengths * 1.5, trainable=trainable)

    def forward(self, envelopes: Tensor, lengths: Lengths = None) -> Tensor:
        batch = as_batch(envelopes, lengths, axes=("channel", "frame"))
        return batch.unflatten(ops.inhibit(batch.data, weights=self._weights(batch.data)))

    def _weights(self, envelopes: Tensor) -> tuple[Tensor, Tensor]:
        """(channel, 1): of the neighbour below, and of the one above."""
        strength = self.strength(envelopes)
        channels, expected = envelopes.shape[1], len(self.share_below)
        if expected not in (1, channels):
            raise ValueError(f"responses has {expected} channels but the input has {channels}")
        below, above = _neighbour_weights(strength, strength, self.share_below, channels)
        return below, above


@ops.tabulated
def _neighbour_weights(
    like: Tensor, strength: Tensor, share_below: Tensor, channels: int
) -> list[Tensor]:
    index = torch.arange(channels, device=like.device)
    share = share_below.to(like.dtype).expand(channels)
    share = share.masked_fill(index == 0, 0.0).masked_fill(index == channels - 1, 1.0)
    return [(strength * share)[:, None], (strength * (1 - share))[:, None]]


def _share_below(responses: Tensor | ArrayLike) -> Array:
    """Eq. 5 and 6: how much of each channel's overlap with its neighbours is with the lower one."""
    if isinstance(responses, Tensor):
        responses = responses.detach().cpu().numpy()
    gains = np.abs(np.asarray(responses)).astype(np.float64)
    if gains.ndim != 2 or len(gains) < 2 or not np.isfinite(gains).all():
        raise ValueError(
            "responses must be finite, with shape (channel, frequency) and at least two channels, "
            f"got shape {gains.shape}"
        )
    overlaps = np.pad((gains[:-1] * gains[1:]).sum(-1), 1)
    below, total = overlaps[:-1], overlaps[:-1] + overlaps[1:]
    share: Array = np.divide(below, total, out=np.full_like(total, 0.5), where=total > 0)
    return share
