"""Everything that decides the numbers in a row."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeAlias

from torch import nn

from timbre_torch.core.analyser import Feature
from timbre_torch.core.checks import check_flag, check_full_scale, check_range
from timbre_torch.core.defaults import DEFAULT_SAMPLE_RATE as DEFAULT_SAMPLE_RATE
from timbre_torch.core.defaults import LONGEST_WHOLE
from timbre_torch.core.layer import Layer
from timbre_torch.core.saving.options import decode, encode
from timbre_torch.corpus.audio.segments import Cutting
from timbre_torch.corpus.audio.tape import Channels, check_channels, check_track
from timbre_torch.corpus.models import Model, check_options, model_of
from timbre_torch.corpus.problems import AnyPath, counted, printable
from timbre_torch.corpus.storage.layers import pack_layer, unpack_layer
from timbre_torch.features import SETS, TimbreFeatures
from timbre_torch.training.blueprint import identify

_SHORTEST_STEP = 0.001
SetOptions: TypeAlias = Mapping[str, Mapping[str, Any]]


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
    # Text and bytes, since settings are hashed, and sent to workers that trust no other class.
    options: str = "{}"
    """By set, as JSON."""
    layer: bytes | None = None
    """As `save_layer` writes it."""
    about_layer: str = "{}"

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
        options: SetOptions | None = None,
        layer: nn.Module | AnyPath | None = None,
        track: int | None = None,
    ) -> Self:
        if check_flag("notes", notes) and (window is not None or hop is not None):
            raise ValueError("a row is a note or a window; give notes without window and hop")
        if window is not None:
            window = check_range("window", window, _SHORTEST_STEP)
            hop = window if hop is None else check_range("hop", hop, _SHORTEST_STEP)
        elif hop is not None:
            raise ValueError("hop is the step from one window to the next; give a window too")
        full_scale_db, robust = check_full_scale(full_scale_db), check_flag("robust", robust)
        content, about = None, {}
        if layer is None:
            model = _from_options(sample_rate, sets, features, options, full_scale_db, robust)
        else:
            content, loaded = _read_layer(layer)
            about, model = identify(loaded), model_of(loaded.freeze(), features, robust)
            robust = getattr(loaded, "robust", robust)
            given = {"sets": sets, "options": options or None, "full_scale_db": full_scale_db}
            if sample_rate not in (DEFAULT_SAMPLE_RATE, model.sample_rate):
                given["sample_rate"] = sample_rate
            for name in (name for name, value in given.items() if value is not None):
                raise ValueError(f"a layer has its own {name}; give the one or the other")
        if frames is not None and not model.has_frames:
            framed = ", ".join(name for name, analyser in SETS.items() if analyser._has_tracks)
            raise ValueError(
                f"frames needs a set with a time axis, one of {framed}, or a front end"
            )
        return cls(
            model.sets,
            model.features,
            model.sample_rate,
            full_scale_db,
            Cutting(check_channels(channels), window, hop, LONGEST_WHOLE, check_track(track)),
            None if frames is None else os.fspath(Path(frames)),
            str(Path.cwd()),
            notes=notes,
            robust=robust,
            options=json.dumps({name: x for name, x in encode(options or {}).items() if x}),
            layer=content,
            about_layer=json.dumps(about),
        )

    def build_model(self) -> Model:
        names = [feature.name for feature in self.features]
        if self.layer is not None:
            return model_of(unpack_layer(self.layer).freeze(), names, self.robust)
        layer = TimbreFeatures(
            self.sample_rate,
            sets=self.sets,
            features=names,
            full_scale_db=self.full_scale_db,
            options=decode(json.loads(self.options)),
            robust=self.robust,
        )
        return model_of(layer.freeze(), None, self.robust)

    def record(self) -> dict[str, Any]:
        """As tables and unfinished runs store them."""
        # These appear only when they are in use, so that earlier runs and shards still match.
        optional = {
            "notes": self.notes,
            "robust": self.robust,
            "track": self.cutting.track,
            "options": json.loads(self.options),
            "layer": json.loads(self.about_layer),
        }
        return {
            "sets": list(self.sets),
            "features": [feature.name for feature in self.features],
            "sample_rate": self.sample_rate,
            "full_scale_db": self.full_scale_db,
            "channels": self.cutting.channels,
            "window": self.cutting.window,
            "hop": self.cutting.hop,
            "frames": None if self.frames is None else printable(self.frames),
            **{name: value for name, value in optional.items() if value},
        }


def _from_options(
    sample_rate: float,
    sets: Sequence[str] | None,
    features: Sequence[str] | None,
    options: SetOptions | None,
    full_scale_db: float | None,
    robust: bool,
) -> Model:
    build = partial(TimbreFeatures, sample_rate, sets=sets, features=features, robust=robust)
    layer = build(full_scale_db=full_scale_db)
    if options is not None:
        check_options(options, list(layer.analysers))
        layer = build(full_scale_db=full_scale_db, options=decode(encode(options)))
    return model_of(layer, None, robust)


def _read_layer(layer: nn.Module | AnyPath) -> tuple[bytes, Layer]:
    """The content of its file, which is what workers get, and a copy of our own."""
    if not isinstance(layer, str | os.PathLike):
        content = pack_layer(layer)
        return content, unpack_layer(content)
    try:
        content = Path(layer).read_bytes()
    except OSError as error:
        raise type(error)(
            f"cannot read the layer {printable(layer)}: {error.strerror}; "
            "it is a file that save_layer wrote"
        ) from error
    return content, unpack_layer(content, Path(layer))


def differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> str:
    """How two records differ, in words; empty if they do not. What is absent counts as None."""

    def shown(value: Any) -> str:
        if isinstance(value, list):
            return ",".join(map(str, value)) if len(value) <= 5 else counted(len(value), "name")
        if isinstance(value, dict):
            return str(value.get("class", "set"))
        return "not set" if value is None else f"{value:g}" if type(value) is float else str(value)

    def change(name: str) -> str:
        pair = [old.get(name), new.get(name)]
        kinds = {(one or {}).get("class") for one in pair if isinstance(one, dict | None)}
        if all(isinstance(one, dict | None) for one in pair) and len(kinds) == 1:
            inner = differences(pair[0] or {}, pair[1] or {}, f"{prefix}{name}.")
            return inner or f"{prefix}{name} is given otherwise"
        return f"{prefix}{name} {shown(pair[0])} against {shown(pair[1])}"

    names = [name for name in {**old, **new} if old.get(name) != new.get(name)]
    follows = {"sets", "layer"}.intersection(names)
    return "; ".join(change(name) for name in names if name != "features" or not follows)
