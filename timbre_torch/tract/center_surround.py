"""Oriented centre-surround ratios (section 2.3)."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.layer import Layer
from timbre_torch.core.lengths import hold_last, zero_padding
from timbre_torch.core.quantity import Quantity
from timbre_torch.tract import neighbourhoods
from timbre_torch.tract.distances import GROWTH, CorrelationDistances, as_arrays, bounded


class Ratios(NamedTuple):
    """How far each cell stands above its surround.

    Attributes:
        time: (..., channel, frame), in dB. Against the cells before and after it. A pulse is a
            ridge.
        frequency: (..., channel, frame), in dB. Against the cells below and above it. A tone is a
            ridge.
    """

    time: Tensor
    frequency: Tensor


class CenterSurround(Layer):
    """Each level less the mean of the two levels one correlation distance away (Eq. 8).

    Levels between cells are interpolated. Beyond the edges of the map, the edge's levels hold.

    Args:
        distances: Of the front end that makes the cochleagram.
        trainable: Learn the distances, within a factor of two.

    Shape:
        A cochleagram in dB (..., channel, frame) to `Ratios`. Lengths are in frames.

    Example:
        >>> import torch
        >>> distances = CorrelationDistances(*torch.ones(3, 1))
        >>> CenterSurround(distances)(torch.tensor([[0.0, 0.0, 10.0, 0.0, 0.0]])).time
        tensor([[ 0., -5., 10., -5.,  0.]])
    """

    def __init__(self, distances: CorrelationDistances, *, trainable: bool = False) -> None:
        super().__init__()
        initial = np.stack(as_arrays(distances))
        self._longest = float(initial[0].max())
        self.distances = Quantity.around(initial, GROWTH, trainable=trainable)

    def forward(
        self,
        cochleagram: Tensor,
        lengths: Lengths = None,
        *,
        distances: CorrelationDistances | None = None,
    ) -> Ratios:
        """`distances` replace the layer's own, within a factor of two, as a front end trains."""
        batch = as_batch(cochleagram, lengths, axes=("channel", "frame"), in_decibels=True)
        initial = self.distances.initial.to(batch.data.dtype)
        neighbourhoods.check_channels(batch.data, initial.shape[1])
        present = self.distances(batch.data) if distances is None else bounded(distances, initial)
        most = self._reach(distances is not None or self.distances.change is not None)
        levels = hold_last(batch.data, batch.lengths)
        both = ops.contrasts(levels, *_surrounds(levels, present, most))
        return Ratios(*(batch.unflatten(zero_padding(one, batch.lengths)) for one in both))

    def _reach(self, may_grow: bool) -> int:
        """The most frames that lie between a cell and its surround."""
        return int(self._longest * (GROWTH if may_grow else 1)) + 1


@ops.tabulated
def _surrounds(_: Tensor, distances: Tensor, most: int) -> list[Tensor]:
    time, down, up = distances
    return [_in_time(time, most), _in_frequency(down, up)]


def _in_time(distance: Tensor, most: int) -> Tensor:
    """The weights (channel, lag)."""
    lags = neighbourhoods.time_lags(most, distance)
    return _weights(lags, -distance[:, None], distance[:, None])


def _in_frequency(down: Tensor, up: Tensor) -> Tensor:
    """The weights (channel, other channel)."""
    lags = neighbourhoods.channel_lags(down)
    return _weights(lags, (-down[:, None]).maximum(lags[:, :1]), up[:, None].minimum(lags[:, -1:]))


def _weights(lags: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """Eq. 8, for a surround at two lags."""
    return (lags == 0).to(lags.dtype) - (_reading(lags, first) + _reading(lags, second)) / 2


def _reading(lags: Tensor, position: Tensor) -> Tensor:
    """The weights that interpolate linearly. Unlike a tent's, their slope is not 0 on a cell."""
    whole = position.floor()
    part = position - whole
    return (lags == whole) * (1 - part) + (lags == whole + 1) * part
