"""Time-varying outputs as NumPy archives. The format is described in docs/extraction-formats.md."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
from torch import Tensor

from timbre_torch.core.analyser import Analyser, Track
from timbre_torch.core.version import VERSION
from timbre_torch.corpus.storage.atomic import replacing
from timbre_torch.features import SETS, TimbreFeatures

FORMAT_VERSION = 1


def check_has_frames(model: TimbreFeatures) -> None:
    framed = [name for name, analyser in SETS.items() if analyser._has_tracks]
    if not any(name in framed for name in model.analysers):
        raise ValueError(f"frames needs a set with a time axis, one of {', '.join(framed)}")


def compute_tracks(model: TimbreFeatures, batch: Tensor, lengths: list[int]) -> dict[str, Track]:
    """The time-varying outputs of every set, on the CPU."""
    return {
        f"{prefix}.{name}": track._replace(values=track.values.cpu())
        for prefix, analyser in model.analysers.items()
        for name, track in cast(Analyser, analyser)._tracks(batch, lengths).items()
    }


def frames_name(location: str, about: Mapping[str, Any]) -> str:
    """Readable, and shared by no other file, stretch, channel or settings."""
    identity = json.dumps([location, about], sort_keys=True)
    stem = "".join(letter if letter.isalnum() else "_" for letter in Path(location).stem[:40])
    return f"{stem}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}.npz"


def save_frames(
    path: Path, tracks: Mapping[str, Track], item: int, length: int, about: Mapping[str, Any]
) -> None:
    """`about` goes into the metadata, and its ``start`` is the time of the first frame."""
    arrays: dict[str, Any] = {}
    units, axes = {}, {}
    for name, track in tracks.items():
        count, prefix = track.grid.count(length), name.rpartition(".")[0]
        arrays[name] = track.values[item, ..., :count].numpy()
        arrays[f"{prefix}.time"] = about["start"] + np.arange(count) / track.grid.frame_rate
        axes[name] = [f"{prefix}.time"]
        units.update({name: track.unit, f"{prefix}.time": "s"})
        if track.rows is not None:
            kind, values = track.rows
            arrays[f"{prefix}.{kind}"] = values.detach().cpu().numpy()
            axes[name].insert(0, f"{prefix}.{kind}")
            units[f"{prefix}.{kind}"] = "Hz" if kind == "frequency" else "1"
    metadata = {
        "format": "timbre-torch frames",
        "format_version": FORMAT_VERSION,
        "library_version": VERSION,
        **about,
        "axes": axes,
        "units": units,
    }
    with replacing(path) as file:
        np.savez(file, metadata=json.dumps(metadata), **arrays)
