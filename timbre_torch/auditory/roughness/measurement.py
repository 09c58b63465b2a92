"""How the envelope of each channel fluctuates: the signal path of Fig. 3."""

from functools import partial
from typing import NamedTuple

from torch import Tensor

from timbre_torch.auditory.roughness.factors import NeighbourCorrelation, shape_factor
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import padding_weights
from timbre_torch.dsp.arithmetic import squared_modulus
from timbre_torch.ops.filters.plan import FilterPlan, Filters
from timbre_torch.ops.running.tables import TableCache
from timbre_torch.ops.running.tiles import map_channels


class Measurement(NamedTuple):
    """Tracks have shape (item, channel, frame), and the rest (item, channel)."""

    slow: Tensor
    """Track d of Eq. 10."""
    level: Tensor
    """The track that the amplitude is compared with."""
    squared_amplitude: Tensor
    """The square of track a of Eq. 11."""
    power: Tensor
    """The mean square of the envelope, as in Eq. 17."""
    flutter_power: Tensor
    shape: Tensor
    """W of Eq. 16."""
    correlations: Tensor
    """With the neighbours below and above (Eq. 14, 15), along a last axis."""
    valid: Tensor
    """A track for all channels that is 1 inside each item, and 0 past its end."""


class Tile(NamedTuple):
    """A few channels on their way through a `Measurer`."""

    squares: Tensor
    """Of the envelopes."""
    spectra: Tensor
    """Of the envelopes."""
    slow: Tensor
    gains: Tensor
    fade: Tensor
    valid_frames: Tensor
    valid_points: Tensor


class Measurer:
    """Measures envelopes that have the length, precision and device of `like`.

    A rule fills in how the fast fluctuation is found, at `points` values a frame or at every
    sample.
    """

    def __init__(
        self,
        bank: Filters,
        grid: FrameGrid,
        like: Tensor,
        cache: TableCache | None,
        *,
        points: int | None,
        step: int,
    ) -> None:
        self._grid, self._points, self._neighbour_step = grid, points, step
        self._slow = FilterPlan(bank, grid, like, slice(2), cache, "slow")
        self.gains = like.new_ones(1, 1)  # a rule may give each channel a row

    def fade(self, envelopes: Tensor, lengths: Tensor) -> Tensor:
        """A gain over time that all of an item's tiles share."""
        return envelopes.new_ones(())

    def fluctuate(self, tile: Tile) -> tuple[Tensor, Tensor, Tensor]:
        """The level, the squared amplitude and the waveform of the fluctuation."""
        raise NotImplementedError

    def __call__(self, envelopes: Tensor, loudest: Tensor, lengths: Tensor) -> Measurement:
        """Measure ``envelopes / loudest``."""
        items, _, length = envelopes.shape
        valid_frames, valid_points = (
            padding_weights(
                envelopes.new_empty(items, 1, self._grid.count_points(length, points)),
                self._grid.count_points(lengths, points),
            )
            for points in (1, self._points)
        )
        neighbours = NeighbourCorrelation(valid_points, self._neighbour_step)
        fade = self.fade(envelopes, lengths)
        measure = partial(
            self._measure, neighbours, lengths[:, None], fade, valid_frames, valid_points
        )
        alone = map_channels(measure, envelopes, loudest, self.gains[None, :, None])
        return Measurement(*(*alone, neighbours.both(), valid_frames))

    def _measure(
        self,
        neighbours: NeighbourCorrelation,
        lengths: Tensor,
        fade: Tensor,
        valid_frames: Tensor,
        valid_points: Tensor,
        envelopes: Tensor,
        loudest: Tensor,
        gains: Tensor,
    ) -> tuple[Tensor, ...]:
        envelopes = envelopes / loudest
        squares, spectra = envelopes.square(), self._slow.spectra(envelopes)
        low_pass, flutter = self._slow.analytic(spectra).unbind(-2)
        slow = low_pass.real * valid_frames
        tile = Tile(squares, spectra, slow, gains, fade, valid_frames, valid_points)
        level, squared_amplitude, fluctuation = self.fluctuate(tile)
        neighbours.add(fluctuation)
        flutter_power = (squared_modulus(flutter) * valid_frames).sum(-1) / valid_frames.sum(-1) / 2
        shape = shape_factor(fluctuation, valid_points)
        return slow, level, squared_amplitude, squares.sum(-1) / lengths, flutter_power, shape
