"""Time-varying outputs as NumPy archives. The format is described in docs/extraction-formats.md."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.version import VERSION
from timbre_torch.corpus.storage.atomic import replacing
from timbre_torch.features import TimbreFeatures
from timbre_torch.toolbox.catalogue import TIME_VARYING
from timbre_torch.toolbox.model import TimbreToolbox

FORMAT_VERSION = 1

# For each set that is one `FramedLayer`: its time-varying outputs, each with its unit and the axis
# before time. The axis "frequency" is the layer's `center_frequencies`; any other is a count.
_OUTPUTS: dict[str, dict[str, tuple[str, str | None]]] = {
    "auditory": {"envelope": ("√amplitude", None), "roughness": ("asper", None)},
    "cqt": {
        "coefficients": ("amplitude²", "harmonic"),
        "envelope": ("amplitude²", "bin"),
        "pitch": ("1", "frequency"),
    },
    "tract": dict.fromkeys(("cochleagram", "pulse", "tone"), ("dB", "frequency")),
}


class Track(NamedTuple):
    """One time-varying output of a batch."""

    name: str
    unit: str
    values: NDArray[np.float32]
    """(item, ..., frame)."""
    layer: FramedLayer
    axes: dict[str, NDArray[Any]]
    """The axes before time, by name."""

    @property
    def time_axis(self) -> str:
        return self.name.rpartition(".")[0] + ".time"


def check_has_frames(model: TimbreFeatures) -> None:
    framed = [*_OUTPUTS, "toolbox"]
    if not any(name in framed for name in model.analysers):
        raise ValueError(f"frames needs a set with a time axis, one of {', '.join(framed)}")


def compute_tracks(model: TimbreFeatures, batch: Tensor, lengths: list[int]) -> Iterator[Track]:
    for prefix, analyser in model.analysers.items():
        if isinstance(analyser, TimbreToolbox):
            for name, values in analyser(batch, lengths).items():
                if values.ndim == 2:
                    unit = TIME_VARYING[name].unit if name in TIME_VARYING else "1"
                    stage = analyser.stage_of(name)
                    yield Track(f"{prefix}.{name}", unit, values.cpu().numpy(), stage, {})
        elif prefix in _OUTPUTS:
            layer, outputs = cast(FramedLayer, analyser), analyser(batch, lengths)
            for name, (unit, axis) in _OUTPUTS[prefix].items():
                values = getattr(outputs, name).cpu().numpy()
                axes = {f"{prefix}.{axis}": _axis(layer, axis, values.shape[1])} if axis else {}
                yield Track(f"{prefix}.{name}", unit, values, layer, axes)


def _axis(layer: FramedLayer, name: str, size: int) -> NDArray[Any]:
    if name != "frequency":
        return np.arange(size) + (name == "harmonic")
    bank = next(one for one in layer.modules() if hasattr(one, "center_frequencies"))
    return cast(Tensor, bank.center_frequencies).detach().cpu().numpy()


def frames_name(location: str, about: Mapping[str, Any]) -> str:
    """Readable, and shared by no other file, stretch, channel or settings."""
    identity = json.dumps([location, about], sort_keys=True)
    stem = "".join(letter if letter.isalnum() else "_" for letter in Path(location).stem[:40])
    return f"{stem}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}.npz"


def save_frames(
    path: Path, tracks: list[Track], item: int, length: int, about: Mapping[str, Any]
) -> None:
    """`about` goes into the metadata, and its ``start`` is the time of the first frame."""
    arrays: dict[str, Any] = {}
    units, axes = {}, {}
    for track in tracks:
        count = track.layer.grid.count(length)
        arrays[track.name] = track.values[item, ..., :count]
        arrays[track.time_axis] = about["start"] + np.arange(count) / track.layer.frame_rate
        arrays.update(track.axes)
        axes[track.name] = [*track.axes, track.time_axis]
        units.update({track.name: track.unit, track.time_axis: "s"})
        units.update({name: "Hz" if name.endswith(".frequency") else "1" for name in track.axes})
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
