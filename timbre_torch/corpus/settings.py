"""Everything that decides the numbers in a row."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from timbre_torch.core.analyser import Feature
from timbre_torch.core.checks import check_flag, check_full_scale, check_range
from timbre_torch.core.defaults import DEFAULT_SAMPLE_RATE as DEFAULT_SAMPLE_RATE
from timbre_torch.core.defaults import LONGEST_WHOLE
from timbre_torch.corpus.audio.segments import Cutting
from timbre_torch.corpus.audio.tape import Channels, check_channels
from timbre_torch.corpus.problems import AnyPath, counted, printable
from timbre_torch.corpus.storage.frames import check_has_frames
from timbre_torch.features import TimbreFeatures

_SHORTEST_STEP = 0.001
# A record has these settings only when they are in use, so that it is otherwise as it was before
# they came, and earlier runs and shards still match.
_OPTIONAL = ("notes", "robust")


@dataclass(frozen=True)
class Settings:
    sets: tuple[str, ...]
    features: tuple[Feature, ...]
    sample_rate: float
    full_scale_db: float | None
    cutting: Cutting
    frames: str | None
    """The folder for time-varying outputs, as given."""
    working_folder: str
    """What `frames` counts from, since a worker may run elsewhere."""
    notes: bool = False
    robust: bool = False

    @classmethod
    def checked(
        cls,
        *,
        sets: Sequence[str] | None,
        features: Sequence[str] | None,
        sample_rate: float,
        full_scale_db: float | None,
        channels: Channels,
        window: float | None,
        hop: float | None,
        frames: AnyPath | None,
        notes: bool = False,
        robust: bool = False,
    ) -> Self:
        if check_flag("notes", notes) and (window is not None or hop is not None):
            raise ValueError("a row is a note or a window; give notes without window and hop")
        if window is not None:
            window = check_range("window", window, _SHORTEST_STEP)
            hop = window if hop is None else check_range("hop", hop, _SHORTEST_STEP)
        elif hop is not None:
            raise ValueError("hop is the step from one window to the next; give a window too")
        full_scale_db = check_full_scale(full_scale_db)
        model = TimbreFeatures(sample_rate, sets=sets, features=features)
        if frames is not None:
            check_has_frames(model)
        return cls(
            tuple(model.analysers),
            model.descriptions,
            model.sample_rate,
            full_scale_db,
            Cutting(check_channels(channels), window, hop, LONGEST_WHOLE),
            None if frames is None else os.fspath(Path(frames)),
            str(Path.cwd()),
            notes=notes,
            robust=check_flag("robust", robust),
        )

    def build_model(self) -> TimbreFeatures:
        names = [feature.name for feature in self.features]
        return TimbreFeatures(
            self.sample_rate,
            sets=self.sets,
            features=names,
            full_scale_db=self.full_scale_db,
            robust=self.robust,
        )

    def record(self) -> dict[str, Any]:
        """As tables and unfinished runs store them."""
        return {
            "sets": list(self.sets),
            "features": [feature.name for feature in self.features],
            "sample_rate": self.sample_rate,
            "full_scale_db": self.full_scale_db,
            "channels": self.cutting.channels,
            "window": self.cutting.window,
            "hop": self.cutting.hop,
            "frames": None if self.frames is None else printable(self.frames),
            **{name: value for name in _OPTIONAL if (value := getattr(self, name))},
        }


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """How two records differ, in words; empty if they do not. What is absent counts as None."""

    def shown(value: Any) -> str:
        if isinstance(value, list):
            return ",".join(value) if len(value) <= 5 else counted(len(value), "name")
        return "not set" if value is None else f"{value:g}" if type(value) is float else str(value)

    names = [name for name in {**old, **new} if old.get(name) != new.get(name)]
    return "; ".join(
        f"{name} {shown(old.get(name))} against {shown(new.get(name))}"
        for name in names
        if name != "features" or "sets" not in names
    )
