"""The terms of `TimbreLoss` beyond its cochleagrams: modulation, and named features."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.checks import check_names, check_range
from timbre_torch.core.layer import Layer
from timbre_torch.core.lengths import time_mean, zero_padding
from timbre_torch.dsp.arithmetic import matmul, nonzero
from timbre_torch.features.frames import FrameFeatures
from timbre_torch.features.selection import matching
from timbre_torch.features.summaries import SETS, TimbreFeatures, feature_names, further_names

_WINDOW, _OVERLAPS = 0.64, 4  # seconds
_RATES = 2.0 ** np.arange(1, 8)  # octaves from 2 to 128 Hz
_DEEP = 0.1  # a swing of this share of the level reads 0.71 of the level
_ROUNDING = 0.01  # the root is rounded off below this share of the cochleagram's floor
_NOISE_SAMPLES = 1 << 14


class ModulationLevels(Layer):
    """Compressed frames (item, channel, frame) to (item, channel and octave of rates, step).

    Each value grows with the channel's swing in that octave, and saturates at the channel's level.
    Otherwise a note's start and end would outweigh a tremolo, and interfere with it: there would
    be a local minimum at every hertz of its rate.
    """

    window: Tensor
    bands: Tensor

    def __init__(self, frame_rate: float, compressed_floor: float) -> None:
        super().__init__()
        size = round(_WINDOW * frame_rate)
        self._hop, self._floor = size // _OVERLAPS, (_ROUNDING * compressed_floor) ** 2
        window = np.hanning(size + 1)[:-1]
        # The level itself fills the first two bins.
        octaves = np.log2(np.fft.rfftfreq(size, 1 / frame_rate)[2:, None] / _RATES)
        bands = np.where(np.abs(octaves) < 1, np.cos(np.pi / 2 * octaves) ** 2, 0)
        # So bin 0 is the squared mean, and a band's sum the variance within it.
        self.register_constant("window", window / window.sum())
        self.register_constant("bands", np.pad(bands, ((2, 0), (0, 0))) * 4 / 3)

    def steps(self, frames: Tensor) -> Tensor:
        """How many steps lie in so many frames."""
        return (frames - 1) // self._hop + 1

    def forward(self, frames: Tensor, steps: Tensor) -> Tensor:
        window, bands = self.window.to(frames.dtype), self.bands.to(frames.dtype)
        count = ops.pieces_for(frames.shape[-1], self._hop)
        power = ops.windowed_power(frames, window, self._hop, count, len(bands))
        level, swing = power[..., :1], matmul(power, bands)
        depth = swing / (swing + _DEEP**2 * level + self._floor)
        return zero_padding((level * depth + self._floor).sqrt().mT, steps).flatten(1, 2)


class FeatureGaps(Layer):
    """The relative difference (item,) between two sounds in each named feature.

    A feature that ignores gain has a slope that grows without bound as the sound fades. So both
    sounds get the same noise at the `floor`, and each one's features are multiplied by its
    presence (item, frame), which reaches 0 well above that noise.
    """

    noise: Tensor

    def __init__(
        self,
        sample_rate: float,
        frame_rate: float,
        floor: float,
        features: Mapping[str, float] | Sequence[str],
    ) -> None:
        super().__init__()
        # NumPy keeps this generator's numbers the same in all its versions.
        self.register_constant("noise", np.random.RandomState(0).randn(_NOISE_SAMPLES) * floor**0.5)
        over_time = [
            f"{at}.{one.name}" for at, kind in SETS.items() for one in kind._frame_features
        ]
        tiers = over_time, feature_names(["*"]), further_names()
        self.weights = {
            name: check_range(f"the weight of {pattern!r} in features", weight, 0)
            for pattern, weight in _weighted(features).items()
            for name in matching([pattern], *tiers)
        }
        framed = [name for name in self.weights if name in over_time]
        whole = [name for name in self.weights if name not in over_time]
        self.frames = self.summary = None
        if framed:
            self.frames = FrameFeatures(sample_rate, features=framed, frame_rate=frame_rate)
        if whole:
            self.summary = TimbreFeatures(sample_rate, features=whole, robust=True)

    def forward(
        self, a: Tensor, b: Tensor, presence_a: Tensor, presence_b: Tensor, lengths: Tensor | None
    ) -> dict[str, Tensor]:
        noise = self.noise[torch.arange(a.shape[-1], device=a.device) % _NOISE_SAMPLES].to(a.dtype)
        a, b = a + noise, b + noise
        gaps: dict[str, Tensor] = {}
        presence = torch.stack([presence_a, presence_b], 1)[:, :, None]
        if self.frames is not None:
            values = torch.stack([self.frames(a, lengths), self.frames(b, lengths)], 1)
            counts = self.frames.grid.count(lengths)
            inside = zero_padding(ops.truncate(presence, values.shape[-1]), counts)
            gaps.update(zip(self.frames.names, _relative_gaps(values, inside, counts), strict=True))
        if self.summary is not None:
            values = torch.stack([self.summary(a, lengths), self.summary(b, lengths)], 1)[..., None]
            most = presence.amax(-1, keepdim=True)
            gaps.update(zip(self.summary.names, _relative_gaps(values, most, None), strict=True))
        return gaps


def _weighted(features: Mapping[str, float] | Sequence[str]) -> Mapping[str, float]:
    names = check_names("features", features)
    return features if isinstance(features, Mapping) else dict.fromkeys(names, 1.0)


def _relative_gaps(values: Tensor, presence: Tensor, counts: Tensor | None) -> tuple[Tensor, ...]:
    """For each feature of (item, sound, feature, frame): Σ|a - b| / Σ(|a| + |b|), from 0 to 1.

    Falling silent is no escape: against a clear sound it reads 1. The ratio counts by the share
    of the time in which either sound is present.
    """
    ours, theirs = (presence * values).unbind(1)
    ratios = (ours - theirs).abs().sum(-1) / nonzero((ours.abs() + theirs.abs()).sum(-1))
    return (ratios * time_mean(presence.amax(1), counts)).unbind(1)
