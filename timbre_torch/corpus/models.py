"""What turns a batch of sounds into rows and frames, for each kind of layer."""

import inspect
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from timbre_torch.core.analyser import Analyser, Feature, Track
from timbre_torch.core.checks import check_audio_rate, suggest
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.layer import FramedLayer, Layer
from timbre_torch.features import SETS, TimbreFeatures
from timbre_torch.features.selection import matching
from timbre_torch.robust.analyser import RobustAnalyser

# The curves behind the features that begin with these words. Other features begin with their curve.
_CURVES_BEHIND = {
    "auditory.envelope": ("onset", "offset", "temporal", "log_attack"),
    "auditory.roughness": ("effective_roughness",),
    "cqt.coefficients": ("coefficient",),
    "toolbox.harmonic.f0": ("harmonic.vibrato",),
    "tract.pulse": ("pulsality", "noisiness"),
    "tract.tone": ("tonality", "noisiness"),
}
_STATISTICS = {"mean": "Mean", "std": "Standard deviation"}


class Frames(NamedTuple):
    """An output that changes over time."""

    values: Tensor
    """(item, ..., frame), on the CPU."""
    unit: str
    grid: FrameGrid
    axes: dict[str, NDArray[Any]]
    """For each axis between those two, its name and what it stands for at each place."""


class Model:
    """A layer, and the columns that are taken from it."""

    sets: tuple[str, ...] = ()
    has_frames = True

    def __init__(self, layer: Layer, features: Sequence[Feature]) -> None:
        self.layer, self.features = layer, tuple(features)
        self.sample_rate = float(cast(float, layer.sample_rate))
        self._takes_float64 = any(one.dtype == torch.float64 for one in layer.buffers())

    def analyse(
        self, batch: Tensor, lengths: list[int], *, with_frames: bool
    ) -> tuple[Tensor, dict[str, Frames]]:
        """The rows (item, feature) in float32 on the CPU, and if asked for, the frames by name."""
        batch = batch.double() if self._takes_float64 else batch
        rows, frames = self._analyse(batch, lengths, with_frames)
        return rows.float().cpu(), frames

    def _analyse(
        self, batch: Tensor, lengths: list[int], with_frames: bool
    ) -> tuple[Tensor, dict[str, Frames]]:
        raise NotImplementedError


class Summaries(Model):
    """`TimbreFeatures`, or the analyser of one set."""

    def __init__(self, layer: Layer, patterns: Sequence[str] | None, robust: bool) -> None:
        if isinstance(layer, TimbreFeatures):
            self._analysers = {name: cast(Analyser, one) for name, one in layer.analysers.items()}
            usual, further = list(layer.descriptions), []
        else:
            prefix, analyser = _set_of(layer), cast(Analyser, layer)
            self._analysers = {prefix: analyser}
            usual, further = (
                [one._replace(name=f"{prefix}.{one.name}") for one in features]
                for features in (analyser.summary_features, analyser._further_features)
            )
        super().__init__(layer, _chosen(patterns, usual, further))
        self._robust, self._names = robust, [one.name for one in self.features]
        prefixes = {name.partition(".")[0] for name in self._names}
        self.sets = tuple(name for name in self._analysers if name in prefixes)
        self._sets_with_frames = self.sets
        """The first batch shows which are needed."""
        self.has_frames = any(self._analysers[name]._has_tracks for name in self.sets)

    def _analyse(
        self, batch: Tensor, lengths: list[int], with_frames: bool
    ) -> tuple[Tensor, dict[str, Frames]]:
        if isinstance(self.layer, TimbreFeatures):
            rows = _columns(self.layer(batch, lengths), self.layer.names, self._names)
        else:
            names = [name.partition(".")[2] for name in self._names]
            options = {"robust": True} if self._robust else {}
            rows = cast(Analyser, self.layer).summary(batch, lengths, names=names, **options)
        return rows, self._frames(batch, lengths) if with_frames else {}

    def _frames(self, batch: Tensor, lengths: list[int]) -> dict[str, Frames]:
        """Those that the columns sum up. Where that is none, those of the columns' sets."""
        tracks = {
            f"{prefix}.{name}": track
            for prefix in self._sets_with_frames
            for name, track in self._analysers[prefix]._tracks(batch, lengths).items()
        }
        wanted = [name for name in tracks if self._is_wanted(name)] or tracks
        self._sets_with_frames = tuple(dict.fromkeys(name.partition(".")[0] for name in wanted))
        return {name: _as_frames(tracks[name]) for name in wanted}

    def _is_wanted(self, curve: str) -> bool:
        prefix, _, own_name = curve.partition(".")
        chosen = {name.partition(".")[2] for name in self._names if name.startswith(f"{prefix}.")}
        starts = f"{own_name}.", f"{own_name}_", *_CURVES_BEHIND.get(curve, ())
        is_whole_set = chosen.issuperset(self._analysers[prefix].summary_names)
        return is_whole_set or own_name in chosen or any(one.startswith(starts) for one in chosen)


class Outputs(Model):
    """Any other layer with frames. A row holds their mean and standard deviation over time."""

    def __init__(self, layer: FramedLayer, patterns: Sequence[str] | None) -> None:
        self._axes: dict[str, dict[str, NDArray[Any]]] = {}
        """Of the outputs that have frames."""
        features: list[Feature] = []
        for name, (shape, has_frames) in _try_out(layer).items():
            axes = _axes_of(layer, name, shape)
            if has_frames:
                self._axes[name] = axes
            features += _describe(layer, name, axes, has_frames)
        super().__init__(layer, _chosen(patterns, features, []))
        self._all_names = [one.name for one in features]
        self._names = [one.name for one in self.features]
        self._wanted = [
            name
            for name, axes in self._axes.items()
            if set(_describe(layer, name, axes, True)).intersection(self.features)
        ]
        self.has_frames = bool(self._wanted)

    def _analyse(
        self, batch: Tensor, lengths: list[int], with_frames: bool
    ) -> tuple[Tensor, dict[str, Frames]]:
        layer = cast(FramedLayer, self.layer)
        outputs, counts = _named(layer(batch, lengths)), layer.frame_lengths(lengths).tolist()
        parts = [
            _over_time(values, counts) if name in self._axes else values
            for name, values in outputs.items()
        ]
        rows = torch.cat([part.reshape(len(batch), -1) for part in parts], 1)
        frames = {
            f"layer.{name}": Frames(outputs[name].float().cpu(), "", layer.grid, self._axes[name])
            for name in (self._wanted if with_frames else ())
        }
        return _columns(rows, self._all_names, self._names), frames


def model_of(layer: Layer, patterns: Sequence[str] | None, robust: bool) -> Model:
    kind = type(layer).__name__
    is_one_set = type(layer) in SETS.values()
    if isinstance(layer, TimbreFeatures):
        can_be_robust = layer.robust
    else:
        can_be_robust = is_one_set and isinstance(layer, RobustAnalyser)
    if robust and not can_be_robust:
        raise ValueError(
            f"robust cannot change this {kind}; it is for an analyser such as TimbreToolbox, "
            "and a TimbreFeatures has it as its own option"
        )
    if is_one_set or isinstance(layer, TimbreFeatures):
        return Summaries(layer, patterns, robust)
    if not isinstance(layer, FramedLayer):
        raise _unfit(layer)
    return Outputs(layer, patterns)


def check_options(options: object, sets: Sequence[str]) -> None:
    """The names. The analysers judge the values."""
    if not isinstance(options, Mapping) or not all(
        isinstance(given, Mapping) for given in options.values()
    ):
        example = {"toolbox": {"conventions": "matlab"}}
        raise ValueError(f"options must be a dict for each set, like {example}, got {options!r}")
    for name, given in options.items():
        if name not in SETS:
            raise ValueError(f"options: there is no set {name!r}{suggest(name, SETS)}")
        if name not in sets:
            raise ValueError(f"options: the set {name} gives no column here; add it to the sets")
        known = list(inspect.signature(SETS[name]).parameters)[1:]
        for option in given:
            if option not in known:
                hint = suggest(option, known) or f"; it has {', '.join(known)}"
                raise ValueError(f"options: the set {name} has no option {option!r}{hint}")


def _set_of(analyser: Layer) -> str:
    return next(name for name, kind in SETS.items() if type(analyser) is kind)


def _chosen(
    patterns: Sequence[str] | None, usual: list[Feature], further: list[Feature]
) -> list[Feature]:
    by_name = {one.name: one for one in usual + further}
    names = [one.name for one in usual]
    if isinstance(patterns, Sequence) and patterns and all(one in by_name for one in patterns):
        names = list(dict.fromkeys(patterns))  # as a worker gets them; matching would be quadratic
    elif patterns is not None:
        names = matching(patterns, names, list(by_name))
    return [by_name[name] for name in names]


def _columns(rows: Tensor, names: Sequence[str], wanted: list[str]) -> Tensor:
    places = {name: place for place, name in enumerate(names)}
    return rows if list(names) == wanted else rows[:, [places[name] for name in wanted]]


def _as_frames(track: Track) -> Frames:
    axes = {} if track.rows is None else {track.rows[0]: track.rows[1].numpy(force=True)}
    return Frames(track.values.float().cpu(), track.unit, track.grid, axes)


def _named(result: Any) -> dict[str, Tensor]:
    outputs = {"output": result} if isinstance(result, Tensor) else result._asdict()
    return {name: one.abs() if one.is_complex() else one for name, one in outputs.items()}


def _over_time(frames: Tensor, counts: list[int]) -> Tensor:
    """(item, ..., frame) to (item, ..., statistic), without the padding."""
    items = (item[..., :count] for item, count in zip(frames, counts, strict=True))
    return torch.stack([torch.stack([x.mean(-1), x.std(-1, correction=0)], -1) for x in items])


def _unfit(layer: Layer) -> ValueError:
    return ValueError(
        f"layer must take a waveform and give features or frames, and a {type(layer).__name__} "
        "does not; give a front end, an analyser or a TimbreFeatures"
    )


def _try_out(layer: FramedLayer) -> dict[str, tuple[tuple[int, ...], bool]]:
    """Each output's shape without items and frames, and whether it has frames."""
    try:
        rate = check_audio_rate(layer.sample_rate)
        lengths = [round(seconds * rate) + 2 * layer.grid.period for seconds in (0.05, 0.2)]
        lengths[1] += layer.grid.period
        with torch.no_grad():
            short, long = (_named(layer(torch.zeros(2, n), [n, n])) for n in lengths)
    except (TypeError, ValueError) as error:
        raise _unfit(layer) from error
    found, counts = {}, layer.frame_lengths(lengths).tolist()
    for name in short:
        has_frames = short[name].shape != long[name].shape
        if has_frames and [short[name].shape[-1], long[name].shape[-1]] != counts:
            raise _unfit(layer)
        found[name] = tuple(short[name].shape[1 : -1 if has_frames else None]), has_frames
    return found


def _axes_of(layer: FramedLayer, output: str, shape: tuple[int, ...]) -> dict[str, NDArray[Any]]:
    own = "" if output == "output" else f"{output}_"
    words = ["plane", "channel"][2 - len(shape) :] if shape else []
    axes = {own + word: np.arange(1, size + 1) for word, size in zip(words, shape, strict=True)}
    for word, attribute in (("name", "names"), ("frequency", "center_frequencies")):
        values = getattr(layer, attribute, ())
        if shape and len(values) == shape[-1]:
            axes.popitem()
            axes[word] = values.numpy(force=True) if torch.is_tensor(values) else np.array(values)
            break
    return axes


def _describe(
    layer: FramedLayer, output: str, axes: Mapping[str, NDArray[Any]], has_frames: bool
) -> list[Feature]:
    """In the order of the flattened output. The unit is empty where the layer does not tell it."""
    units = {one.name: one.unit for one in getattr(layer, "descriptions", ())}
    words = [
        [str(name) for name in values]
        if axis == "name"
        else [f"{'plane' if 'plane' in axis else 'channel'}_{i + 1}" for i in range(len(values))]
        for axis, values in axes.items()
    ]
    start = [] if output == "output" and axes else [output]
    features = []
    for name in (".".join([*start, *place]) for place in product(*words)):
        unit = units.get(name, "")
        over_time = [
            Feature(f"layer.{name}.{short}", unit, f"{long} of {name} over time")
            for short, long in _STATISTICS.items()
        ]
        features += over_time if has_frames else [Feature(f"layer.{name}", unit, name)]
    return features
