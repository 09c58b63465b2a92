"""Tract averages (section 2.4)."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_range
from timbre_torch.core.layer import Layer
from timbre_torch.core.lengths import zero_padding
from timbre_torch.core.precision import Array
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import shares
from timbre_torch.tract import neighbourhoods
from timbre_torch.tract.distances import GROWTH, CorrelationDistances, as_arrays, bounded

PATTERN_REACH, TRACT_REACH = 0.7, 2.0
_STRETCH = 2  # how far training may lengthen or shorten a reach


class Tracts(NamedTuple):
    """The root mean square of the ratios round each cell.

    Attributes:
        pulse: (..., channel, frame), in dB. High where a ridge runs across the channels. White
            noise gives about 6.
        tone: (..., channel, frame), in dB. High where a ridge runs along time. White noise gives
            about 6.
    """

    pulse: Tensor
    tone: Tensor


class TractAverage(Layer):
    """The root mean square of centre-surround ratios, over a box that lies along a ridge (Eq. 9).

    As in the authors' program, a box has equal weights, and reaches ``ceil(k * (floor(d) + 1))``
    cells for a distance d and a reach k. Ratios before and after the map are zero. At the first
    and last channel, the box is cut short.

    Args:
        distances: Of the front end that makes the cochleagram.
        pattern_reach: How many distances the box reaches across a ridge; the paper's c_p.
        tract_reach: How many distances it reaches along a ridge; the paper's c_t.
        trainable: Learn both reaches, within a factor of two. The boxes then stretch smoothly
            from their rounded sizes, and their outermost cells count in part.

    Shape:
        The `Ratios` of `CenterSurround` to `Tracts`. Lengths are in frames.

    Example:
        >>> from timbre_torch import CenterSurround, GammachirpFilterbank
        >>> bank = GammachirpFilterbank(22050)
        >>> distances = bank.correlation_distances()
        >>> tracts = torch.nn.Sequential(CenterSurround(distances), TractAverage(distances))
        >>> tracts(10 * bank(torch.randn(22050), power=True).log10()).tone.median().round()
        tensor(6.)
    """

    distances: Tensor
    sizes: Tensor
    validity: Tensor

    def __init__(
        self,
        distances: CorrelationDistances,
        *,
        pattern_reach: float = PATTERN_REACH,
        tract_reach: float = TRACT_REACH,
        trainable: bool = False,
    ) -> None:
        super().__init__()
        time, down, up = as_arrays(distances)
        across = check_range("pattern_reach", pattern_reach, 0.1, 10)
        along = check_range("tract_reach", tract_reach, 0.1, 10)
        self.pattern_reach = Quantity.around(across, _STRETCH, trainable=trainable)
        self.tract_reach = Quantity.around(along, _STRETCH, trainable=trainable)
        reaches = np.array([[across, along, along], [along, across, across]])[..., None]
        # (tract, direction, channel). The margin keeps 0.7 * 10 from rounding up to 8.
        sizes = np.ceil(reaches * (np.floor([time, down, up]) + 1) - 1e-9)
        self.register_constant("distances", [time, down, up])
        self.register_constant("sizes", sizes)
        self._longest: list[int] = sizes[:, 0].max(-1).astype(int).tolist()
        self.register_constant("validity", _valid(sizes, down, up))

    @property
    def valid_channels(self) -> Tensor:
        """True for the channels whose boxes, and those cells' surrounds, lie inside the map."""
        return self.validity > 0

    def forward(
        self,
        ratios: tuple[Tensor, Tensor],
        lengths: Lengths = None,
        *,
        distances: CorrelationDistances | None = None,
    ) -> Tracts:
        """With `distances`, the boxes stretch to follow a front end as it trains."""
        if not isinstance(ratios, tuple | list) or len(ratios) != 2:
            got = type(ratios).__name__
            raise TypeError(f"expected the pair of ratios that CenterSurround returns, got {got}")
        batches = [as_batch(one, lengths, axes=("channel", "frame")) for one in ratios]
        if ratios[0].shape != ratios[1].shape:
            shapes = " and ".join(str(tuple(one.shape)) for one in ratios)
            raise ValueError(f"the two ratios must have one shape, got {shapes}")
        neighbourhoods.check_channels(batches[0].data, len(self.validity))
        sizes, longest = self._boxes(batches[0].data, distances)
        tracts = []
        for kind, batch in enumerate(batches):
            tract = ops.box_rms(batch.data, *_box_weights(batch.data, sizes, kind, longest[kind]))
            tracts.append(batch.unflatten(zero_padding(tract, batch.lengths)))
        return Tracts(*tracts)

    def _boxes(
        self, like: Tensor, distances: CorrelationDistances | None
    ) -> tuple[Tensor, list[int]]:
        """The present sizes (tract, direction, channel), and a bound on each tract's in time."""
        across, along = self.pattern_reach(like), self.tract_reach(like)
        if distances is None and self.tract_reach.change is None:
            return self.sizes.to(like.dtype), self._longest
        across = across / self.pattern_reach.initial.to(like.dtype)
        along = along / self.tract_reach.initial.to(like.dtype)
        stretch = torch.stack([across, along, along, along, across, across]).view(2, 3, 1)
        most = 1 if self.tract_reach.change is None else _STRETCH
        if distances is not None:
            initial = self.distances.to(like.dtype)
            stretch, most = stretch * bounded(distances, initial) / initial, most * GROWTH
        return self.sizes.to(like.dtype) * stretch, [most * size for size in self._longest]


@ops.tabulated
def _box_weights(_: Tensor, sizes: Tensor, kind: int, most: int) -> list[Tensor]:
    """Over time and across channels, for boxes that reach `sizes` cells, and at `most` in time."""
    time, down, up = sizes[kind, ..., None]
    lags = neighbourhoods.channel_lags(time[:, 0])
    rows = _inside(torch.where(lags < 0, down, up) - lags.abs())
    columns = _inside(time - neighbourhoods.time_lags(most, time).abs())
    return [shares(columns), shares(rows)]


def _inside(depth: Tensor) -> Tensor:
    """The weight of a cell that lies so far inside a box: 0 up to -1, and 1 at whole depths from 0.

    The weights add up to the box's size. A plain ramp would have a kink at whole sizes, which is
    where training starts; here the last whole cell bears some of the next one's weight at first.
    """
    whole = depth.floor()
    part = depth - whole
    entering = part**3 * (6 + part * (3 * part - 8))
    return (whole >= 0) + (whole == -1) * entering + (whole == 0) * (part - entering)


def _valid(sizes: Array, down: Array, up: Array) -> list[bool]:
    index = np.arange(len(down))
    has_surround = (index - down >= 0) & (index + up <= index[-1])
    first, last = (index - sizes[:, 1]).astype(int), (index + sizes[:, 2]).astype(int)
    fits = ((first >= 0) & (last <= index[-1])).all(0)
    return [bool(fits[c] and has_surround[first[1, c] : last[1, c] + 1].all()) for c in index]
