"""The distance: Euclidean, between weighted profiles."""

import os

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths
from timbre_torch.core.layer import Layer
from timbre_torch.distance.presets import DEFAULT_PRESET, PRESETS, AnyProfiles
from timbre_torch.distance.weights import Weights, resolve_weights, write_weights
from timbre_torch.dsp.arithmetic import safe_sqrt


class TimbreDistance(Layer):
    """How different two sounds are in timbre, fitted to listeners' ratings.

    It is zero for equal sounds, is symmetric, and obeys the triangle inequality. Gain, and silence
    before or after a sound, do not count. Two instruments on one pitch are typically 1 apart. The
    gradient is zero where the distance is. To train a model, use `TimbreLoss`.

    Args:
        sample_rate: The sample rate of both waveforms, in hertz.
        preset: ``"general"`` is for any sound, and the one to start with. ``"orchestral"`` was
            made for instruments' ordinary notes. By default it is the one that `weights` belong
            to, or else ``"orchestral"``.
        weights: A dict from component to weight, or the path of a file from `save_weights`.
            Components that it leaves out do not count. By default the preset's, which were fitted
            to published ratings. `studies.fit_distance` fits others. Without `preset`, a dict
            belongs to the preset that has most of its components, and in a tie to the orchestral.

    Shape:
        Two waveforms (..., time) to (...). Their lengths may differ, and their leading
        dimensions broadcast. `lengths_a` and `lengths_b` give the true lengths in padded batches.

    Example:
        >>> distance = TimbreDistance(16000, preset="general")
        >>> sounds, target = torch.randn(3, 8000), torch.randn(5000)
        >>> distance(sounds, target).shape, distance(target, target)
        (torch.Size([3]), tensor(0.))
    """

    _preset = DEFAULT_PRESET  # for the pickles of version 0.1

    def __init__(
        self, sample_rate: float, *, preset: str | None = None, weights: Weights = None
    ) -> None:
        super().__init__()
        self._preset, self._weights = resolve_weights(weights, preset)
        self._profiler = PRESETS[self._preset].profiler(sample_rate)
        self.sample_rate = float(sample_rate)

    @property
    def preset(self) -> str:
        """The name of the preset whose components it compares."""
        return self._preset

    @property
    def weights(self) -> dict[str, float]:
        """A copy of the weights, by component."""
        return dict(self._weights)

    def save_weights(self, path: str | os.PathLike[str]) -> None:
        """Write the weights and their preset as JSON, for `weights` at any sample rate."""
        write_weights(self._weights, self.preset, path)

    def forward(
        self, a: Tensor, b: Tensor, *, lengths_a: Lengths = None, lengths_b: Lengths = None
    ) -> Tensor:
        return total(self.components(a, b, lengths_a=lengths_a, lengths_b=lengths_b))

    def components(
        self, a: Tensor, b: Tensor, *, lengths_a: Lengths = None, lengths_b: Lengths = None
    ) -> dict[str, Tensor]:
        """The weighted distance (...) in each component. The whole is their Euclidean norm."""
        first, second = self._profiler(a, lengths_a), self._profiler(b, lengths_b)
        try:
            torch.broadcast_shapes(a.shape[:-1], b.shape[:-1])
        except RuntimeError:
            raise ValueError(
                f"the leading dimensions of a {tuple(a.shape)} and b {tuple(b.shape)} do not "
                "broadcast; time comes last, and pairwise compares each sound with every other"
            ) from None
        return weigh(gaps(first, second), self._weights)

    def pairwise(
        self,
        a: Tensor,
        b: Tensor | None = None,
        *,
        lengths_a: Lengths = None,
        lengths_b: Lengths = None,
    ) -> Tensor:
        """The distances (n, m) from every sound of `a` (n, time) to every sound of `b` (m, time).

        Without `b`, it compares the sounds of `a` with each other. Each sound is analysed once.
        With other leading dimensions, the result has those of `a` and then those of `b`.
        """
        if b is None and lengths_b is not None:
            raise ValueError("lengths_b needs b; the lengths of a go in lengths_a")
        rows = self._profiler(a, lengths_a)
        if isinstance(b, Tensor) and not b.is_floating_point() and b.shape == a.shape[:-1]:
            raise TypeError("b must be a waveform; give the lengths of a as lengths_a=...")
        columns = rows if b is None else self._profiler(b, lengths_b)
        table = total(weigh(pairwise_gaps(rows, columns), self._weights))
        return table.reshape(rows.spectrum.shape[:-1] + columns.spectrum.shape[:-1])

    def extra_repr(self) -> str:
        return f"sample_rate={self.sample_rate:g}, preset={self.preset!r}"


def gaps(first: AnyProfiles, second: AnyProfiles) -> dict[str, Tensor]:
    """The unweighted distance (...) in each component."""
    return dict(zip(first._fields, map(ops.euclidean, first, second), strict=True))


def pairwise_gaps(rows: AnyProfiles, columns: AnyProfiles) -> dict[str, Tensor]:
    """The same for all pairs, as (row, column), with the leading dimensions flattened."""

    def table(left: Tensor, right: Tensor) -> Tensor:
        points = left.shape[-1]
        return ops.pairwise_euclidean(left.reshape(-1, points), columns=right.reshape(-1, points))

    return dict(zip(rows._fields, map(table, rows, columns), strict=True))


def weigh(gaps: dict[str, Tensor], weights: dict[str, float]) -> dict[str, Tensor]:
    return {name: weights[name] * gap for name, gap in gaps.items()}


def total(parts: dict[str, Tensor]) -> Tensor:
    first, *others = (part.square() for part in parts.values())
    return safe_sqrt(sum(others, first))
