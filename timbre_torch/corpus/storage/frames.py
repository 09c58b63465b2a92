"""Time-varying outputs as NumPy archives. The format is described in docs/extraction-formats.md."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from timbre_torch.core.version import VERSION
from timbre_torch.corpus.models import Frames
from timbre_torch.corpus.storage.atomic import replacing

FORMAT_VERSION = 1


def frames_name(location: str, about: Mapping[str, Any]) -> str:
    """Readable, and shared by no other file, stretch, channel or settings."""
    identity = json.dumps([location, about], sort_keys=True)
    stem = "".join(letter if letter.isalnum() else "_" for letter in Path(location).stem[:40])
    return f"{stem}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}.npz"


def save_frames(
    path: Path, tracks: Mapping[str, Frames], item: int, length: int, about: Mapping[str, Any]
) -> None:
    """`about` goes into the metadata, and its ``start`` is the time of the first frame."""
    arrays: dict[str, Any] = {}
    units, axes = {}, {}
    for name, track in tracks.items():
        count, prefix = track.grid.count(length), name.rpartition(".")[0]
        arrays[name] = track.values[item, ..., :count].numpy()
        arrays[f"{prefix}.time"] = about["start"] + np.arange(count) / track.grid.frame_rate
        axes[name] = [f"{prefix}.{kind}" for kind in [*track.axes, "time"]]
        units.update({name: track.unit, f"{prefix}.time": "s"})
        for kind, values in track.axes.items():
            arrays[f"{prefix}.{kind}"] = values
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
