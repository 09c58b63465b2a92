"""The time-varying features of all analysers, on one grid of frames."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.analyser import Analyser, Feature
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_choice, check_names, check_range
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.layer import FramedLayer
from timbre_torch.dsp.resampling import resample
from timbre_torch.features.selection import analysers_for, matching
from timbre_torch.features.summaries import DEFAULT_SETS, SETS


class FrameFeatures(FramedLayer):
    """Named features over time, all at one frame rate, for a sequence model.

    Each model works at its own frame rate. Faster features are averaged down, and slower ones are
    interpolated. Frame n describes the time ``n / frame_rate``.

    The layer cannot stream, because some features depend on the whole sound. Roughness uses its
    level, and the harmonic descriptors use its median pitch and its inharmonicity. The constant-Q
    ratios and the tract features fade to 0 far below its strongest frame.

    Warning:
        The rows are grouped by set, as in `TimbreFeatures`, whatever order `features` lists them
        in. Look a row up in `names`.

    Args:
        sample_rate: The waveform's sample rate, in hertz.
        sets: Which sets to compute, in the order of their rows. By default ``"auditory"``,
            ``"toolbox"``, ``"cqt"`` and ``"tract"``, which give 103 features. ``"psychoacoustic"``
            has four more, which you can also name in `features` alone.
        features: Keep only these names, or those that match patterns like ``"*.centroid"``.
            What they do not need is not computed. Within a set, rows follow the order given.
        frame_rate: The output's frame rate, in frames a second.
        full_scale_db: The level in dB SPL of a waveform whose RMS is 1; see `AuditoryModel`.
        options: Further arguments for the models, by set: ``{"auditory": {"preset": "paper"}}``.
        trainable: Learn the physical quantities of every model. The weights have the same names
            as in `TimbreFeatures`. Those that no chosen feature needs get a gradient of zero.

    Attributes:
        names: The name of each row, in the order of the output.
        descriptions: A `Feature` for each row, with its unit and meaning.

    Shape:
        Waveform (..., time) to (..., feature, frame).

    Example:
        >>> frames = FrameFeatures(16000, features=["auditory.roughness", "*.stft_power.centroid"])
        >>> frames.names
        ('auditory.roughness', 'toolbox.stft_power.centroid')
        >>> frames(torch.randn(5, 8000)).shape
        torch.Size([5, 2, 50])
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        sets: Sequence[str] | None = None,
        features: Sequence[str] | None = None,
        frame_rate: float = 100,
        full_scale_db: float | None = None,
        options: Mapping[str, Mapping[str, Any]] | None = None,
        trainable: bool = False,
    ) -> None:
        rate = check_audio_rate(sample_rate)
        super().__init__(FrameGrid.at(rate, check_range("frame_rate", frame_rate, 1, rate)))
        kinds = _framed_sets(sets)
        available = {
            f"{name}.{feature.name}": feature
            for name, kind in kinds.items()
            for feature in kind._frame_features
        }
        usual = [x for x in available if sets is not None or x.partition(".")[0] in DEFAULT_SETS]
        chosen = usual if features is None else matching(features, usual, list(available))
        self.analysers, self._wanted = analysers_for(
            chosen, kinds, rate, full_scale_db=full_scale_db, options=options, trainable=trainable
        )
        self.names = tuple(
            f"{name}.{one}" for name, wanted in self._wanted.items() for one in wanted
        )
        self.descriptions: tuple[Feature, ...] = tuple(
            available[name]._replace(name=name) for name in self.names
        )

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        batch = as_batch(waveform, lengths)
        rows = [self._rows(batch.data, batch.lengths, of_set=name) for name in self._wanted]
        return batch.unflatten(self._with_unused_parameters(torch.cat(rows, 1)))

    @ops.itemwise
    def _rows(self, waveform: Tensor, lengths: Tensor | None, *, of_set: str) -> Tensor:
        analyser, wanted = cast(Analyser, self.analysers[of_set]), self._wanted[of_set]
        rows: dict[str, Tensor] = {}
        for curves in analyser._curves(waveform, lengths, wanted):
            values = resample(curves, self.grid, waveform.shape[-1], lengths)
            rows.update(zip(curves.names, values.unbind(1), strict=True))
        return torch.stack([rows[name] for name in wanted], 1)


def _framed_sets(sets: Sequence[str] | None) -> dict[str, type[Analyser]]:
    framed = {name: kind for name, kind in SETS.items() if kind._frame_features}
    if sets is None:
        return framed
    return {name: framed[check_choice("sets", name, framed)] for name in check_names("sets", sets)}
