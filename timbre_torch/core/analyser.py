"""What every analyser offers: a fixed-size summary whose entries have names and units."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar, cast

import torch
from torch import Tensor

from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_names, suggest
from timbre_torch.core.layer import Layer
from timbre_torch.ops.running.tiles import map_groups


class Feature(NamedTuple):
    """The description of one number in a summary. The unit of a pure number is ``"1"``."""

    name: str
    unit: str
    meaning: str


# Features that are computed together, and the function that gives them as (item, feature).
FeatureGroup: TypeAlias = tuple[Sequence[Feature], Callable[[], Tensor]]

Value = TypeVar("Value")


def once(compute: Callable[[], Value]) -> Callable[[], Value]:
    """Put off a step that several groups share until one of them needs it."""
    results: list[Value] = []

    def cached() -> Value:
        if not results:
            results.append(compute())
        return results[0]

    return cached


def remembered(method: Callable[[Any], Value]) -> "cached_property[Value]":
    """A `cached_property` without the lock, which a compiler cannot follow."""
    key = f"_{method.__name__}"

    def read(owner: object) -> Value:
        if not hasattr(owner, key):
            setattr(owner, key, method(owner))
        return cast(Value, getattr(owner, key))

    return cast("cached_property[Value]", property(read, doc=method.__doc__))


def collect(groups: Sequence[FeatureGroup], wanted: Sequence[str]) -> Tensor:
    """The wanted features (item, feature), computing only the groups that hold one."""
    columns: dict[str, Tensor] = {}
    for features, compute in groups:
        names = [feature.name for feature in features]
        if not set(wanted).isdisjoint(names):
            columns.update(zip(names, compute().unbind(-1), strict=True))
    return torch.stack([columns[name] for name in wanted], dim=-1)


class Analyser(Layer):
    """A layer that takes a waveform and can sum it up in a vector."""

    summary_features: ClassVar[tuple[Feature, ...]]

    @property
    def summary_names(self) -> tuple[str, ...]:
        return tuple(feature.name for feature in self.summary_features)

    def summary(
        self, waveform: Tensor, lengths: Lengths = None, *, names: Sequence[str] | None = None
    ) -> Tensor:
        """Map a waveform (..., time) to (..., feature), in the order of `summary_names`.

        With `names`, only those features are returned, and what they do not need is not computed.
        """
        wanted, batch = self._check_names(names), as_batch(waveform, lengths)

        def summarise(waveform: Tensor, lengths: Tensor | None) -> Tensor:
            return collect(self._feature_groups(waveform, lengths), wanted)

        table = batch.unflatten(map_groups(summarise, batch.data, batch.lengths))
        return table if len(wanted) == len(self.summary_features) else self._tied(table)

    def _feature_groups(self, waveform: Tensor, lengths: Tensor | None) -> Sequence[FeatureGroup]:
        """The recipes for all of `summary_features`, for a checked batch (item, time)."""
        raise NotImplementedError

    def _check_names(self, names: Sequence[str] | None) -> Sequence[str]:
        if names is None:
            return self.summary_names
        names, known = check_names("names", names), self.summary_names
        for name in names:
            if name not in known:
                raise ValueError(f"{name!r} is not in summary_names{suggest(name, known)}")
        return names
