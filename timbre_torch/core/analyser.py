"""What every analyser offers: a fixed-size summary whose entries have names and units."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_names, suggest
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.layer import Layer


class Feature(NamedTuple):
    """A feature's name, unit and meaning.

    Attributes:
        name: Such as ``"auditory.spectral_centroid"``.
        unit: Such as ``"Hz"`` or ``"s"``. The unit of a pure number is ``"1"``.
        meaning: What the feature measures, in a few words.
    """

    name: str
    unit: str
    meaning: str


class Track(NamedTuple):
    """An output that changes over time."""

    values: Tensor
    """(item, frame), or (item, row, frame)."""
    unit: str
    grid: FrameGrid
    rows: tuple[str, Tensor] | None = None
    """What the rows stand for, such as ``"frequency"``, and its value in each."""


class Curves(NamedTuple):
    """Frame features that lie on one grid, and are carried to another in the same way."""

    names: Sequence[str]
    values: Tensor
    """(item, name, frame), finite also past an item's end."""
    grid: FrameGrid
    weights: Tensor | None = None
    """(item, frame): how much each frame counts in an average. A ratio has its denominator here."""
    delay: int = 0
    """How many samples after its time on the grid the middle of a frame lies."""
    is_pitch: bool = False
    """Pitches are not blended with other notes, or with the 0 of frames that have none."""


class Columns:
    """Gathers the wanted features of a summary from groups that are computed together."""

    def __init__(self, wanted: Sequence[str]) -> None:
        self._wanted = wanted
        self._tables: list[Tensor] = []
        self._places: dict[str, int] = {}

    def need(self, *groups: Sequence[Feature]) -> bool:
        wanted = set(self._wanted)
        return any(feature.name in wanted for group in groups for feature in group)

    def add(self, features: Sequence[Feature], table: Tensor) -> None:
        """`table` has shape (item, feature)."""
        self._tables.append(table)
        for feature in features:
            self._places[feature.name] = len(self._places)

    def table(self) -> Tensor:
        """(item, feature), in the wanted order. Neighbouring columns are taken in one slice."""
        places, whole = [self._places[name] for name in self._wanted], torch.cat(self._tables, -1)
        starts = [i for i, place in enumerate(places) if i == 0 or place != places[i - 1] + 1]
        runs = zip(starts, [*starts[1:], len(places)], strict=True)
        return torch.cat(
            [whole.narrow(-1, places[start], stop - start) for start, stop in runs], -1
        )


class Analyser(Layer):
    """A layer that takes a waveform and can sum it up in a vector."""

    summary_features: ClassVar[tuple[Feature, ...]]
    _further_features: ClassVar[tuple[Feature, ...]] = ()
    """Those that `summary` gives only when they are named."""
    _has_tracks: ClassVar[bool] = True
    _frame_features: ClassVar[tuple[Feature, ...]] = ()
    """What `_curves` offers to `FrameFeatures`."""

    @property
    def summary_names(self) -> tuple[str, ...]:
        """The name of each feature that `summary` returns by default, in order."""
        return tuple(feature.name for feature in self.summary_features)

    def summary(
        self, waveform: Tensor, lengths: Lengths = None, *, names: Sequence[str] | None = None
    ) -> Tensor:
        """Map a waveform (..., time) to (..., feature), in the order of `summary_names`.

        With `names`, only those features are returned, and what they do not need is not computed.
        """
        names, batch = self._check_names(names), as_batch(waveform, lengths)
        table = self._summarise(batch.data, batch.lengths, names=names)
        return batch.unflatten(self._with_unused_parameters(table))

    def _summarise(self, waveform: Tensor, lengths: Tensor | None, *, names: list[str]) -> Tensor:
        """From a checked batch (item, time) to (item, name)."""
        raise NotImplementedError

    def _curves(self, waveform: Tensor, lengths: Tensor | None, names: list[str]) -> list[Curves]:
        """These `_frame_features` of a checked batch (item, time). Others may come with them."""
        raise NotImplementedError

    def _tracks(self, waveform: Tensor, lengths: Lengths) -> dict[str, Track]:
        """The outputs of `forward` for a batch (item, time) that have a time axis, by name."""
        return {}

    def _check_names(self, names: Sequence[str] | None) -> list[str]:
        if names is None:
            return list(self.summary_names)
        known = [feature.name for feature in self.summary_features + self._further_features]
        names, members = check_names("names", names), set(known)
        for name in names:
            if name not in members:
                raise ValueError(f"{name!r} is not in summary_names{suggest(name, known)}")
        return names
