"""The whole model, from a waveform to its pulses, tones and noise."""

import math
from typing import NamedTuple

import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.analyser import Columns, Curves, Track
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_range
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import zero_padding
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import nonzero, peak
from timbre_torch.robust.analyser import RobustAnalyser
from timbre_torch.robust.weights import emphasis
from timbre_torch.tract import filterbank, shares
from timbre_torch.tract.average import PATTERN_REACH, TRACT_REACH, TractAverage, Tracts
from timbre_torch.tract.center_surround import CenterSurround, Ratios
from timbre_torch.tract.distances import THRESHOLD, CorrelationDistances, check_threshold
from timbre_torch.tract.filterbank import GammachirpFilterbank

_DB_PER_LOG = 10 / math.log(10)
# A cell counts fully towards the area once it is so many dB above the floor.
_SOUNDING_DB = 10
_FLOOR_SPAN = 0.05  # seconds
# Tracts measure contrast at any level. Under a lower floor, most cells hold the recording's noise
# and reverberation, and those also set the depth of the valleys between the partials.
_ROBUST_FLOOR_DB = 45


class TractOutput(NamedTuple):
    """Three maps over time and frequency, and three values for the whole sound.

    Attributes:
        cochleagram: (..., channel, frame). The power in each gammachirp, in dB (Eq. 5).
        pulse: (..., channel, frame). Evidence for a pulse in dB (Eq. 9); about 6 in noise, 0 in
            silence.
        tone: (..., channel, frame). Evidence for a tone in dB (Eq. 9); about 6 in noise, 0 in
            silence.
        pulsality: (...). The natural logarithm of the fraction of the energy in pulses (Eq. 10).
        tonality: (...). The same for tones.
        noisiness: (...). The same for what is neither pulse nor tone.
    """

    cochleagram: Tensor
    pulse: Tensor
    tone: Tensor
    pulsality: Tensor
    tonality: Tensor
    noisiness: Tensor


class Texture(NamedTuple):
    """Maps (item, channel, frame) that go on past the sound's end, while the filters ring."""

    levels: Tensor
    above_floor: Tensor
    """In dB."""
    ratios: Ratios
    tracts: Tracts

    @property
    def area(self) -> Tensor:
        """How much each cell counts towards the area: 0 at the floor, and 1 well above it."""
        return ops.fade_in(self.above_floor, _SOUNDING_DB)


class TractFeatures(FramedLayer, RobustAnalyser):
    """Van Elburg and Andringa's split of a sound into pulses, tones and noise.

    The three fractions of the energy cover the `valid_channels`, and include the filters' ringing
    after the sound. They need not add up to 1. Only the cochleagram depends on the gain.

    The sound is padded with silence and its levels have a floor. The authors' program instead
    drops the first 0.42 s, and fails on digital silence.

    Args:
        sample_rate: Of the waveform, in hertz.
        frame_rate: Frames per second. See `GammachirpFilterbank` for the filters' options.
        channels: How many filters there are, if Nyquist allows.
        min_frequency: The lowest centre frequency, in hertz.
        max_frequency: The highest centre frequency, in hertz.
        spacing: ``"log"`` or ``"erb"``.
        filter_scale: More than 1 makes the filters narrower and longer.
        threshold: The correlation that defines the distances; the paper's θ.
        pattern_reach: How many correlation distances the boxes reach across a ridge.
        tract_reach: How many they reach along a ridge; see `TractAverage`.
        gate_db: The tract value at which a cell counts half as pulse or tone; the paper's Θ.
        gate_slope: The gate's slope there, per dB; the paper's s.
        floor_db: The floor has the spectrum of white noise, and lies this far below the sound's
            strongest cells in its loudest 50 ms.
        trainable: Learn the filters and the five options from `threshold` to `gate_slope`. The
            correlation distances follow at every step, within a factor of two. The valid channels
            stay fixed.

    Shape:
        Waveform (..., time) to a `TractOutput`.

    Example:
        >>> import torch
        >>> out = TractFeatures(44100)(torch.sin(torch.arange(44100) / 7))
        >>> out.tone.shape, out.tonality.exp().round(decimals=1)
        (torch.Size([133, 441]), tensor(0.9000))
    """

    summary_features = shares.BY_ENERGY + shares.BY_AREA
    _frame_features = shares.BY_FRAME

    def __init__(
        self,
        sample_rate: float,
        *,
        frame_rate: float = filterbank.FRAME_RATE,
        channels: int = filterbank.CHANNELS,
        min_frequency: float = filterbank.LOWEST,
        max_frequency: float = filterbank.HIGHEST,
        spacing: str = "log",
        filter_scale: float = 1.0,
        threshold: float = THRESHOLD,
        pattern_reach: float = PATTERN_REACH,
        tract_reach: float = TRACT_REACH,
        gate_db: float = shares.GATE_DB,
        gate_slope: float = shares.GATE_SLOPE,
        floor_db: float = 80.0,
        trainable: bool = False,
    ) -> None:
        bank = GammachirpFilterbank(
            sample_rate,
            frame_rate=frame_rate,
            channels=channels,
            min_frequency=min_frequency,
            max_frequency=max_frequency,
            spacing=spacing,
            filter_scale=filter_scale,
            trainable=trainable,
        )
        super().__init__(bank.grid)
        self.filterbank = bank
        self.threshold = Quantity(check_threshold(threshold), 0.025, 0.8, trainable=trainable)
        distances = bank._initial_distances(threshold)
        self.center_surround = CenterSurround(distances)
        self.average = TractAverage(
            distances, pattern_reach=pattern_reach, tract_reach=tract_reach, trainable=trainable
        )
        if not self.average._constants["validity"].any():
            raise ValueError(
                f"the boxes fit none of the {len(distances.time)} channels; widen the range from "
                "min_frequency to max_frequency, add channels, or shorten tract_reach"
            )
        gate_db = check_range("gate_db", gate_db, 1, 50)
        gate_slope = check_range("gate_slope", gate_slope, 0.05, 50)
        self.gate_db = Quantity.around(gate_db, 2, trainable=trainable, unit="dB")
        self.gate_slope = Quantity.around(gate_slope, 10, trainable=trainable, unit="1/dB")
        self.floor_db = check_range("floor_db", floor_db, 20, 140)

    @property
    def center_frequencies(self) -> Tensor:
        """The current centre frequencies in hertz, (channel,)."""
        return self.filterbank.center_frequencies

    @property
    def valid_channels(self) -> Tensor:
        """True for the channels whose tracts are unaffected by the ends of the bank, (channel,)."""
        return self.average.valid_channels

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> TractOutput:
        batch = as_batch(waveform, lengths)
        *maps, descriptors = self._analyse(batch.data)
        valid = [zero_padding(cells, self.grid.count(batch.lengths)) for cells in maps]
        return TractOutput(*map(batch.unflatten, (*valid, *descriptors.unbind(-1))))

    @ops.itemwise
    def _analyse(self, waveform: Tensor) -> tuple[Tensor, ...]:
        frames, distances = self.grid.count(waveform.shape[-1]), self._trained_distances(waveform)
        return self._maps_and_shares(*self._energy(waveform), distances=distances, frames=frames)

    @ops.itemwise
    def _maps_and_shares(
        self,
        energy: Tensor,
        loudest: Tensor,
        *,
        distances: CorrelationDistances | None,
        frames: int,
    ) -> tuple[Tensor, ...]:
        texture = self._texture(energy, distances)
        levels = texture.levels[..., :frames] + 2 * _DB_PER_LOG * loudest.log()[..., None]
        return levels, *(x[..., :frames] for x in texture.tracts), self._shares(texture, energy)

    @ops.itemwise
    def _summarise(
        self, waveform: Tensor, lengths: Tensor | None, *, names: list[str], robust: bool = False
    ) -> Tensor:
        columns, distances = Columns(names), self._trained_distances(waveform)
        energy, _ = self._energy(waveform)
        columns.add(
            self.summary_features, self._both_shares(energy, distances=distances, robust=robust)
        )
        return columns.table()

    @ops.itemwise
    def _both_shares(
        self, energy: Tensor, *, distances: CorrelationDistances | None, robust: bool
    ) -> Tensor:
        if not robust:
            texture = self._texture(energy, distances)
            return self._shares(texture, energy, texture.area)
        texture = self._texture(energy, distances, _ROBUST_FLOOR_DB)
        early = emphasis(energy.shape[-1], self.frame_rate, energy)
        return self._shares(texture, energy * early, texture.area * early)

    def _curves(self, waveform: Tensor, lengths: Tensor | None, names: list[str]) -> list[Curves]:
        energy, distances = self._energy(waveform)[0], self._trained_distances(waveform)
        both = self._frame_shares(energy, distances=distances)
        values, total = (ops.truncate(x, self.grid.count(waveform.shape[-1])) for x in both)
        return [Curves([feature.name for feature in shares.BY_FRAME], values, self.grid, total)]

    @ops.itemwise
    def _frame_shares(
        self, energy: Tensor, *, distances: CorrelationDistances | None
    ) -> tuple[Tensor, Tensor]:
        """The shares, and the whole energy. That includes the floor, so silence reads 0."""
        valid = self.average.validity.to(energy.dtype)[:, None]
        gate = self.gate_db(energy), self.gate_slope(energy)
        parts = shares.frame_energies(
            self._texture(energy, distances).tracts, energy * valid, *gate
        )
        total = ((energy + self._floor(energy, self.floor_db)) * valid).sum(1)
        return parts / nonzero(total[:, None]), total

    def _tracks(self, waveform: Tensor, lengths: Lengths) -> dict[str, Track]:
        maps = zip(("cochleagram", "pulse", "tone"), self(waveform, lengths), strict=False)
        rows = "frequency", self.center_frequencies
        return {name: Track(cells, "dB", self.grid, rows) for name, cells in maps}

    def _energy(self, waveform: Tensor) -> tuple[Tensor, Tensor]:
        """The power in each cell, of items divided by their loudest sample, and that sample.

        Lengths are not needed: padding is silence, and so is whatever follows a sound.
        """
        loudest = peak(waveform.detach().abs())
        tail = math.ceil(self.filterbank.ringing * self.sample_rate)
        return self.filterbank(F.pad(waveform / loudest, (0, tail)), power=True), loudest

    def _texture(
        self, energy: Tensor, distances: CorrelationDistances | None, floor_db: float = math.inf
    ) -> Texture:
        floor = self._floor(energy, min(floor_db, self.floor_db))
        # The surrounds of the silent frames before a sound reach into it.
        lead = self.center_surround._reach(may_grow=True)
        above_floor = ops.level_above(energy, floor, lead)
        levels = above_floor + _DB_PER_LOG * floor.log()
        ratios = self.center_surround(levels, distances=distances)
        tracts = self.average(ratios, distances=distances)
        return Texture(
            levels[..., lead:],
            above_floor[..., lead:],
            Ratios(*(cells[..., lead:] for cells in ratios)),
            Tracts(*(cells[..., lead:] for cells in tracts)),
        )

    def _floor(self, energy: Tensor, floor_db: float) -> Tensor:
        """(item, channel, 1). The average keeps one click from hiding all that lies round it."""
        white: Tensor = self.filterbank.centers(energy).square()[:, None]
        strongest = (energy / white).amax(1, keepdim=True)
        span = math.ceil(_FLOOR_SPAN * self.frame_rate)
        lasting = F.avg_pool1d(F.pad(strongest, (span, span)), span, 1)
        return white * (peak(lasting) * 10 ** (-floor_db / 10))

    def _trained_distances(self, like: Tensor) -> CorrelationDistances | None:
        if self.threshold.change is None:
            return None
        bank = self.filterbank
        return bank._distances(
            bank.centers(like), bank.widths(like), bank.rule, self.threshold(like)
        )

    def _shares(self, texture: Texture, *weights: Tensor) -> Tensor:
        like = texture.levels
        gate = self.gate_db(like), self.gate_slope(like)
        valid = self.average.validity.to(like.dtype)
        return shares.log_shares(texture.tracts, list(weights), valid, *gate).flatten(1)
