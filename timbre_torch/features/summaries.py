"""The summaries of all analysers, side by side."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import torch
from torch import Tensor

from timbre_torch.auditory.model import AuditoryModel
from timbre_torch.core.analyser import Analyser, Feature
from timbre_torch.core.batch import Lengths
from timbre_torch.core.checks import check_choice, check_flag, check_names
from timbre_torch.core.layer import Layer
from timbre_torch.cqt.coefficients import CQTSEC
from timbre_torch.features.selection import analysers_for, matching
from timbre_torch.mps.spectrum import ModulationPowerSpectrum
from timbre_torch.psychoacoustics.model import Psychoacoustics
from timbre_torch.robust.analyser import RobustAnalyser, sound_in
from timbre_torch.toolbox.model import TimbreToolbox
from timbre_torch.tract.model import TractFeatures

SETS: dict[str, type[Analyser]] = {
    "auditory": AuditoryModel,
    "toolbox": TimbreToolbox,
    "cqt": CQTSEC,
    "tract": TractFeatures,
    "mps": ModulationPowerSpectrum,
    "psychoacoustic": Psychoacoustics,
}
# What runs when no set is named. It is released, and never changes.
DEFAULT_SETS = ("auditory", "toolbox", "cqt", "tract", "mps")


class TimbreFeatures(Layer):
    """One vector of named features for each sound.

    The features of one model form a set, whose name starts each feature's name, as in
    ``"auditory.flutter"``.

    Warning:
        The columns are grouped by set, whatever order `features` lists them in. Look a column up
        in `names`.

    Args:
        sample_rate: The waveform's sample rate, in hertz.
        sets: Which sets to compute, in the order of their columns. By default ``"auditory"``,
            ``"toolbox"``, ``"cqt"``, ``"tract"`` and ``"mps"``, which give 421 features. The sixth,
            ``"psychoacoustic"``, has loudness, sharpness, fluctuation strength and dissonance.
        features: Keep only these names, or those that match patterns like ``"*.onset_*"``.
            What they do not need is not computed. Within a set, columns follow the order given.
            A pattern that matches no default feature is tried on the optional ones, such as
            ``"toolbox.*.max"`` and, unless `sets` excludes it, ``"psychoacoustic.sharpness"``.
        full_scale_db: The level in dB SPL of a waveform whose RMS is 1; see `AuditoryModel`
            and `Loudness`.
        options: Further arguments for the models, by set: ``{"auditory": {"preset": "paper"}}``.
        robust: Describe the sound itself, and not how it was recorded and trimmed. Surrounding
            silence and faint noise are ignored, and so is gain unless `full_scale_db` is given.
        trainable: Learn the physical quantities of every model.

    Attributes:
        names: The name of each column, in the order of the output.
        descriptions: A `Feature` for each column, with its unit and meaning.

    Shape:
        Waveform (..., time) to (..., feature).

    Example:
        >>> features = TimbreFeatures(16000, features=["auditory.*_centroid"])
        >>> features.names
        ('auditory.spectral_centroid', 'auditory.temporal_centroid')
        >>> features(torch.randn(5, 16000)).shape
        torch.Size([5, 2])
        >>> asked = ["toolbox.stft_power.centroid.median", "auditory.flutter"]
        >>> TimbreFeatures(16000, features=asked).names
        ('auditory.flutter', 'toolbox.stft_power.centroid.median')
    """

    robust = False

    def __init__(
        self,
        sample_rate: float,
        *,
        sets: Sequence[str] | None = None,
        features: Sequence[str] | None = None,
        full_scale_db: float | None = None,
        options: Mapping[str, Mapping[str, Any]] | None = None,
        robust: bool = False,
        trainable: bool = False,
    ) -> None:
        super().__init__()
        usual = list(DEFAULT_SETS) if sets is None else check_names("sets", sets)
        sets = list(SETS) if sets is None else usual
        available = _available(sets)
        chosen = _defaults(usual) if features is None else _select(features, usual, sets)
        self.robust = check_flag("robust", robust)
        self.analysers, self._wanted = analysers_for(
            chosen,
            {name: SETS[name] for name in sets},
            sample_rate,
            full_scale_db=full_scale_db,
            options=options,
            trainable=trainable,
        )
        self.sample_rate = float(sample_rate)
        self.names = tuple(
            f"{name}.{one}" for name, wanted in self._wanted.items() for one in wanted
        )
        self.descriptions: tuple[Feature, ...] = tuple(
            available[name]._replace(name=name) for name in self.names
        )

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        if self.robust:
            sound = sound_in(waveform, lengths, self.sample_rate)
            summaries = [
                cast(RobustAnalyser, self.analysers[name])._robust_summary(sound, wanted)
                for name, wanted in self._wanted.items()
            ]
            return torch.cat(summaries, dim=-1)
        summaries = [
            cast(Analyser, self.analysers[name]).summary(waveform, lengths, names=wanted)
            for name, wanted in self._wanted.items()
        ]
        return torch.cat(summaries, dim=-1)


def feature_names(patterns: Sequence[str]) -> list[str]:
    """The names that match, as `TimbreFeatures` chooses them without `sets`."""
    return _select(patterns, DEFAULT_SETS, list(SETS))


def further_names() -> list[str]:
    """Those that are given only when they are asked for."""
    defaults = set(_defaults(DEFAULT_SETS))
    return [name for name in _available(list(SETS)) if name not in defaults]


def _available(sets: Sequence[str]) -> dict[str, Feature]:
    kinds = {name: SETS[check_choice("sets", name, SETS)] for name in sets}
    return {
        f"{name}.{feature.name}": feature
        for name, kind in kinds.items()
        for feature in kind.summary_features + kind._further_features
    }


def _defaults(sets: Sequence[str]) -> list[str]:
    return [f"{name}.{feature.name}" for name in sets for feature in SETS[name].summary_features]


def _select(patterns: Sequence[str], usual: Sequence[str], sets: Sequence[str]) -> list[str]:
    return matching(patterns, _defaults(usual), list(_available(usual)), list(_available(sets)))
