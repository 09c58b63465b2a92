"""The loss: frame by frame, between sounds that should line up."""

from collections.abc import Mapping, Sequence
from typing import cast

import torch
from torch import Tensor, nn

from timbre_torch import ops
from timbre_torch.auditory.cochleagram import Cochleagram
from timbre_torch.core.batch import Batch, Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_choice, check_range
from timbre_torch.core.layer import Layer
from timbre_torch.core.lengths import lengths_of, time_mean
from timbre_torch.distance.loss_terms import FeatureGaps, ModulationLevels
from timbre_torch.dsp.arithmetic import safe_sqrt, smooth_step
from timbre_torch.dsp.scales import hz_to_erb

# Frames a second, the factor on the filters' Q, and filters an ERB.
_SCALES = {"partials": (25, 4, 4), "spectrum": (100, 1, 1.3), "transients": (400, 0.5, 0.5)}
_WEIGHTS = {"partials": 3.0, "spectrum": 1.0, "transients": 1.0, "peaks": 1.0}
_LOWEST = 20  # Hz. That filter reaches down to 0 Hz, so that an offset counts too.
_EXPONENT = 0.1
# Features fade in while a frame's strongest channel rises between these multiples of the floor.
_FAINT, _CLEAR = 1e2, 1e4


class TimbreLoss(Layer):
    """A loss for a synthesiser, vocoder or codec whose output should line up with a target.

    It adds up the differences between three cochleagrams of each sound, from fine in frequency to
    fine in time, and between their modulations. Level and timing count. It is symmetric, zero for
    equal sounds, and its gradient is bounded at every level.

    Args:
        sample_rate: The sample rate of both waveforms, in hertz.
        modulation: The weight of the term that compares each channel's modulation, from 3 to
            200 Hz, whatever its phase. It leads to the right tremolo or roughness. 0 leaves it out.
        features: Further terms: a dict from a feature's name or a pattern to its weight, or a
            list of names, which weigh 1. Each term is a relative difference, from 0 to 1. Names
            of `FrameFeatures` are compared frame by frame, and others as in
            ``TimbreFeatures(robust=True)``.
        floor: A power below which detail fades out. A sine at full scale has 1.
        reduction: ``"mean"`` or ``"sum"`` over the batch, or ``"none"`` for one loss per sound.
            Each sound is averaged over its own frames, so a long one does not count more.

    Shape:
        Two waveforms (..., time) to a number, or to (...) with ``reduction="none"``. They have the
        same length, and share `lengths`. The leading dimensions of one may broadcast to the
        other's.

    Example:
        >>> sounds, targets = torch.randn(2, 3, 8000)
        >>> TimbreLoss(16000)(targets, targets)
        tensor(0.)
        >>> TimbreLoss(16000, reduction="none")(sounds, targets, lengths=[8000, 5000, 1]).shape
        torch.Size([3])
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        modulation: float = 3.0,
        features: Mapping[str, float] | Sequence[str] | None = None,
        floor: float = 1e-8,
        reduction: str = "mean",
    ) -> None:
        super().__init__()
        self.sample_rate = rate = check_audio_rate(sample_rate)
        self.reduction = check_choice("reduction", reduction, ("mean", "sum", "none"))
        floor = check_range("floor", floor, 1e-20, 1e6)
        self._scales = nn.ModuleDict(
            {name: _cochleagram(rate, floor, *scale) for name, scale in _SCALES.items()}
        )
        self._weights, self._compressed_floor = dict(_WEIGHTS), floor**_EXPONENT
        self._modulation = self._features = None
        if weight := check_range("modulation", modulation, 0):
            self._modulation = ModulationLevels(_SCALES["transients"][0], self._compressed_floor)
            self._weights["modulation"] = weight
        if features:
            self._features = FeatureGaps(rate, _SCALES["spectrum"][0], floor, features)
            self._weights.update(self._features.weights)
        self._faint, self._clear = (
            (floor * (1 + multiple)) ** _EXPONENT - self._compressed_floor
            for multiple in (_FAINT, _CLEAR)
        )

    def forward(self, a: Tensor, b: Tensor, lengths: Lengths = None) -> Tensor:
        return torch.stack(list(self.components(a, b, lengths).values())).sum(0)

    def components(self, a: Tensor, b: Tensor, lengths: Lengths = None) -> dict[str, Tensor]:
        """Each term by name, weighted and reduced. They add up to the loss."""
        first, second = _lined_up(a, b, lengths)
        gaps = self._gaps(first.data, second.data, first.lengths)
        return {
            # A bad item on either side reads NaN.
            name: self._reduced(weight * first.unflatten(second.unflatten(gaps[name]).reshape(-1)))
            for name, weight in self._weights.items()
        }

    @ops.itemwise
    def _gaps(self, a: Tensor, b: Tensor, lengths: Tensor | None) -> dict[str, Tensor]:
        """The unweighted terms (item,). The sounds go apart, so a target costs no backward pass."""
        gaps, frames, counts = {}, {}, {}
        for name, scale in self._scales.items():
            frames[name] = scale(a, lengths), scale(b, lengths)
            counts[name] = cast(Cochleagram, scale).grid.count(lengths)
            gaps[name] = _mean_gap(*frames[name], counts[name])
        ours, theirs = (self._peaks(x) for x in frames["partials"])
        gaps["peaks"] = time_mean(safe_sqrt((ours - theirs).square().sum(1)), counts["partials"])
        if self._modulation is not None:
            fastest = frames["transients"]
            steps = self._modulation.steps(lengths_of(fastest[0], counts["transients"]))
            ours, theirs = (self._modulation(x, steps) for x in fastest)
            gaps["modulation"] = _mean_gap(ours, theirs, steps)
        if self._features is not None:
            gaps.update(self._features(a, b, *map(self._presence, frames["spectrum"]), lengths))
        return gaps

    def _peaks(self, frames: Tensor) -> Tensor:
        """Amplitudes again, with each frame compressed as a whole.

        Compressed one by one, the strongest channels get the weakest gradient, and a free waveform
        settles for bands of noise in place of its loudest partials.
        """
        amplitudes: Tensor = (frames + self._compressed_floor).pow(0.5 / _EXPONENT)
        return amplitudes * amplitudes.square().sum(1, keepdim=True).pow(_EXPONENT - 0.5)

    def _presence(self, frames: Tensor) -> Tensor:
        """(item, frame): 0 where a sound is too faint to have features, and 1 where it is clear."""
        return smooth_step((frames.amax(1) - self._faint) / (self._clear - self._faint))

    def _reduced(self, losses: Tensor) -> Tensor:
        if self.reduction == "none":
            return losses
        return losses.mean() if self.reduction == "mean" else losses.sum()

    def extra_repr(self) -> str:
        return f"sample_rate={self.sample_rate:g}, reduction={self.reduction!r}"


def _cochleagram(
    sample_rate: float, floor: float, frame_rate: float, filter_scale: float, per_erb: float
) -> Cochleagram:
    """Up to Nyquist at any rate, since a network fills what its loss cannot see with noise."""
    return Cochleagram(
        sample_rate,
        n_channels=1 + round(per_erb * (hz_to_erb(sample_rate / 2) - hz_to_erb(_LOWEST))),
        frame_rate=frame_rate,
        compression="power",
        floor=floor,
        exponent=_EXPONENT,
        min_frequency=_LOWEST,
        max_frequency=sample_rate / 2,
        filter_scale=filter_scale,
    )


def _mean_gap(ours: Tensor, theirs: Tensor, counts: Tensor | None) -> Tensor:
    """Of (item, row, frame), whose padding is zero."""
    return time_mean((ours - theirs).abs(), counts).mean(1)


def _lined_up(a: Tensor, b: Tensor, lengths: Lengths) -> tuple[Batch, Batch]:
    for sound in (a, b):
        as_batch(sound, None, screen=False)  # for its checks, before the shapes are read
    if a.shape[-1] != b.shape[-1]:
        raise ValueError(
            f"a has {a.shape[-1]} samples and b has {b.shape[-1]}, but they are compared frame by "
            "frame; cut or pad one, or use TimbreDistance for sounds that do not line up"
        )
    # Plain broadcasting would turn (item, 1, time) and (item, time) into all pairs, unnoticed.
    if not (_expands(a, b) or _expands(b, a)):
        raise ValueError(
            f"the shapes of a {tuple(a.shape)} and b {tuple(b.shape)} must be equal, or one must "
            "broadcast to the other"
        )
    a, b = torch.broadcast_tensors(a, b)
    return as_batch(a, lengths), as_batch(b, lengths)


def _expands(small: Tensor, large: Tensor) -> bool:
    sizes = zip(small.shape[::-1], large.shape[::-1], strict=False)
    return small.ndim <= large.ndim and all(own == other or own == 1 for own, other in sizes)
