"""The feature set ``psychoacoustic``."""

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.analyser import Columns, Curves, Feature, Track
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_full_scale
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import time_mean, zero_padding
from timbre_torch.dsp.arithmetic import weighted_mean
from timbre_torch.dsp.resampling import resample
from timbre_torch.psychoacoustics.dissonance import Dissonance
from timbre_torch.psychoacoustics.fluctuation import FluctuationStrength
from timbre_torch.psychoacoustics.loudness.statistics import n5
from timbre_torch.psychoacoustics.sharpness import Sharpness
from timbre_torch.robust.analyser import RobustAnalyser
from timbre_torch.robust.weights import Presence, emphasis

_OF_THE_COURSE = (
    Feature("loudness_max", "sone", "Highest loudness (ISO 532-1)"),
    Feature("loudness_n5", "sone", "Loudness that is exceeded 5 % of the time"),
    Feature("loudness_mean", "sone", "Mean loudness over time"),
)
_OF_THE_SPECTRUM = (
    Feature("loudness_stationary", "sone", "Loudness of the mean spectrum"),
    Feature("sharpness", "acum", "Sharpness of the mean spectrum (DIN 45692)"),
)
_FLUCTUATION = (Feature("fluctuation_strength", "vacil", "Mean fluctuation strength"),)
_DISSONANCE = (Feature("dissonance", "1", "Power-weighted mean dissonance of the partials"),)
_CURVES = (
    Feature("loudness", "sone", "Loudness (ISO 532-1)"),
    Feature("sharpness", "acum", "Sharpness (DIN 45692)"),
    Feature("fluctuation_strength", "vacil", "Fluctuation strength"),
    Feature("dissonance", "1", "Dissonance of the partials"),
)
_TRACK_RATE = 100
_ROBUST_LEVEL = 60  # dB SPL, as for roughness


class Psychoacoustics(RobustAnalyser):
    """`Loudness`, `Sharpness`, `FluctuationStrength` and `Dissonance`, summed up in seven numbers.

    Args:
        sample_rate: Of the waveform, in hertz.
        full_scale_db: The level in dB SPL of a waveform whose RMS is 1. Without it, samples are
            taken to be pascals, and a robust summary plays each sound at 60 dB SPL.
        field: ``"free"`` or ``"diffuse"``, for loudness and sharpness.
        trainable: Learn the physical quantities of all four.

    Shape:
        Waveform (..., time) to (..., feature), as `summary` gives it.
    """

    summary_features = (*_OF_THE_COURSE, *_OF_THE_SPECTRUM, *_FLUCTUATION, *_DISSONANCE)
    _frame_features = _CURVES

    def __init__(
        self,
        sample_rate: float,
        *,
        full_scale_db: float | None = None,
        field: str = "free",
        trainable: bool = False,
    ) -> None:
        super().__init__()
        self.sample_rate = rate = check_audio_rate(sample_rate)
        self.full_scale_db = level = check_full_scale(full_scale_db)
        self.sharpness = Sharpness(rate, full_scale_db=level, field=field, trainable=trainable)
        self.fluctuation = FluctuationStrength(rate, full_scale_db=level, trainable=trainable)
        self.dissonance = Dissonance(rate, trainable=trainable)

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        return self.summary(waveform, lengths)

    @ops.itemwise
    def _summarise(
        self, waveform: Tensor, lengths: Tensor | None, *, names: list[str], robust: bool = False
    ) -> Tensor:
        if robust and self.full_scale_db is None:
            level = ops.PASCAL_DB + ops.active_level(waveform, lengths, self.sample_rate)
            waveform = waveform * 10 ** ((_ROBUST_LEVEL - level[:, None]) / 20)
        presence = Presence.of(waveform, lengths, self.sample_rate) if robust else None

        def mean(values: Tensor, grid: FrameGrid) -> Tensor:
            """Of (item, row, frame), whose padding is zero."""
            if presence is None:
                return time_mean(values, grid.count(lengths))
            weights = presence.weights(grid.frame_rate, values.shape[-1])
            return weighted_mean(values, zero_padding(weights, grid.count(lengths))[:, None])[
                ..., 0
            ]

        columns, loudness = Columns(names), self.sharpness.loudness
        if columns.need(_OF_THE_COURSE, _OF_THE_SPECTRUM):
            smoothed, plain = loudness._powers(waveform, lengths)
            if columns.need(_OF_THE_COURSE):
                counts = loudness.grid.count(lengths)
                sone = zero_padding(loudness._over_time(smoothed, with_pattern=False)[0], counts)
                course = sone.amax(-1), n5(sone, counts), mean(sone[:, None], loudness.grid)[:, 0]
                columns.add(_OF_THE_COURSE, torch.stack(course, -1))
            if columns.need(_OF_THE_SPECTRUM):
                steady = loudness._stationary(mean(plain, loudness.bands.grid))
                acum = self.sharpness._of_pattern(steady.specific[..., None])
                columns.add(_OF_THE_SPECTRUM, torch.cat([steady.sone[:, None], acum], -1))
        if columns.need(_FLUCTUATION):
            vacil = self.fluctuation(waveform, lengths).instantaneous
            columns.add(_FLUCTUATION, mean(vacil[:, None], self.fluctuation.grid))
        if columns.need(_DISSONANCE):
            curve, power = self.dissonance._analyse(waveform, lengths)
            if robust:
                power = power * emphasis(power.shape[-1], self.dissonance.frame_rate, power)
            columns.add(_DISSONANCE, weighted_mean(curve, power))
        return columns.table()

    def _curves(self, waveform: Tensor, lengths: Tensor | None, names: list[str]) -> list[Curves]:
        curves = []
        if "loudness" in names or "sharpness" in names:
            loudness, has_sharpness = self.sharpness.loudness, "sharpness" in names
            power = loudness._powers(waveform, lengths)[0]
            sone, specific = loudness._over_time(power, with_pattern=has_sharpness)
            curves.append(Curves(["loudness"], sone[:, None], loudness.grid))
            if has_sharpness:
                acum = self.sharpness._of_pattern(specific)
                curves.append(Curves(["sharpness"], acum[:, None], loudness.grid))
        if "fluctuation_strength" in names:
            vacil = self.fluctuation(waveform, lengths).instantaneous
            curves.append(Curves(["fluctuation_strength"], vacil[:, None], self.fluctuation.grid))
        if "dissonance" in names:
            clash = self.dissonance(waveform, lengths)
            curves.append(Curves(["dissonance"], clash[:, None], self.dissonance.grid))
        return curves

    def _tracks(self, waveform: Tensor, lengths: Lengths) -> dict[str, Track]:
        """The curves of a set share one axis of time in a file."""
        batch, grid = as_batch(waveform, lengths), FrameGrid.at(self.sample_rate, _TRACK_RATE)
        found = self._curves(batch.data, batch.lengths, [curve.name for curve in _CURVES])
        rows = (resample(curves, grid, waveform.shape[-1], batch.lengths) for curves in found)
        return {
            name: Track(batch.unflatten(row[:, 0]), unit, grid)
            for (name, unit, _), row in zip(_CURVES, rows, strict=True)
        }
