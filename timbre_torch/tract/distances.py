"""Correlation distances: how far a front end itself spreads white noise (section 2.2)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.checks import check_audio_rate, check_count, check_range
from timbre_torch.core.precision import Array
from timbre_torch.dsp.arithmetic import nonzero

THRESHOLD = 0.2
GROWTH = 2  # how far training may lengthen or shorten a distance
_SERIES_TERMS = 64


class CorrelationDistances(NamedTuple):
    """How far a cochleagram smears white noise, in time and in frequency.

    As in the authors' program, each lies one cell beyond the point where the correlation falls
    below the threshold (Eq. 7). Where the channels end first, it points past them.

    Attributes:
        time: (channel,), in frames. The distance into the past and the future alike.
        down: (channel,), in channels. The distance towards channel 0.
        up: (channel,), in channels. The distance away from channel 0.
    """

    time: Tensor
    down: Tensor
    up: Tensor

    @classmethod
    def from_noise(
        cls,
        front_end: Callable[[Tensor], Tensor],
        sample_rate: float,
        *,
        threshold: float = THRESHOLD,
        duration: float = 60.0,
        seed: int = 0,
    ) -> "CorrelationDistances":
        """Measure the distances of any front end on white noise (Eq. 6 and 7).

        Args:
            front_end: Maps a waveform (time,) on the CPU to levels in dB, (channel, frame).
            sample_rate: Of that waveform, in hertz.
            threshold: The correlation at which cells count as unrelated.
            duration: Seconds of noise. The first and last 2 % of the frames are left out.
            seed: Of the noise.

        Example:
            >>> def decibels(waveform):
            ...     stft = waveform.stft(64, 8, 64, torch.hann_window(64), return_complex=True)
            ...     return 20 * stft.abs().log10()
            >>> CorrelationDistances.from_noise(decibels, 8000).time[16].round(decimals=1)
            tensor(3.5000)
        """
        length = round(check_range("duration", duration, 1, 3600) * check_audio_rate(sample_rate))
        threshold = check_threshold(threshold)
        generator = torch.Generator().manual_seed(check_count("seed", seed, 0, 2**63 - 1))
        with torch.no_grad():
            scores = _standard_scores(front_end(0.1 * torch.randn(length, generator=generator)))
        frames = scores.shape[-1]
        power = torch.fft.rfft(scores, 2 * frames).abs().square()
        over_time = torch.fft.irfft(power)[:, : frames // 10] / frames
        if (over_time.amin(-1) >= threshold).any():
            raise ValueError(
                f"some channel is still correlated after {frames // 10} frames; raise duration"
            )
        distances = crossings(over_time, scores @ scores.T / frames, threshold)
        return cls(*(distance.float() for distance in distances))


def check_threshold(threshold: object) -> float:
    return check_range("threshold", threshold, 0.05, 0.6)


def as_arrays(distances: object) -> tuple[Array, Array, Array]:
    """A stage's argument, checked: the distances in time, down and up."""
    if not isinstance(distances, tuple | list) or len(distances) != 3:
        raise ValueError(
            f"distances must be a CorrelationDistances, got {type(distances).__name__}; take them "
            "from GammachirpFilterbank.correlation_distances or CorrelationDistances.from_noise"
        )
    time, down, up = (
        np.array(part.tolist() if isinstance(part, Tensor) else part, dtype=np.float64)
        for part in distances
    )
    if not (time.ndim == 1 and time.size and time.shape == down.shape == up.shape):
        raise ValueError(
            "distances must hold one value a channel in each direction, "
            f"got shapes {time.shape}, {down.shape} and {up.shape}"
        )
    if not all(((part > 0) & (part <= 1e4)).all() for part in (time, down, up)):
        raise ValueError("distances must all be above 0 and at most 10000, with no NaN")
    return time, down, up


def bounded(distances: CorrelationDistances, initial: Tensor) -> Tensor:
    """Distances that follow a front end as it trains, kept near `initial` (direction, channel)."""
    if [part.shape for part in distances] != [part.shape for part in initial]:
        raise ValueError(f"distances must be three tensors of {initial.shape[1]} channels")
    return torch.stack(list(distances)).to(initial.dtype).clamp(initial / GROWTH, initial * GROWTH)


def level_correlation(coherence: Tensor) -> Tensor:
    """The correlation of two complex Gaussian signals' levels in dB: (6 / π²) Li₂(coherence)."""
    orders = torch.arange(1, _SERIES_TERMS + 1, dtype=coherence.dtype, device=coherence.device)
    powers = (coherence.clamp_min(1e-20).log()[..., None] * orders).clamp_min(-60).exp()
    return 6 / math.pi**2 * (powers / orders.square()).sum(-1)


def crossings(
    over_time: Tensor, between: Tensor, threshold: Tensor | float
) -> CorrelationDistances:
    """Eq. 7, from correlations over time (channel, lag) and between (channel, channel)."""
    channels = len(between)
    index = torch.arange(channels, device=between.device)
    # Past the last channel the correlation holds for one more step, and then it is gone.
    padded = F.pad(F.pad(between, (1, 1), value=1.0), (channels, channels))
    own, lags = index[:, None] + channels + 1, torch.arange(channels + 2, device=between.device)
    curves = over_time, padded.gather(1, own - lags), padded.gather(1, own + lags)
    return CorrelationDistances(*(_crossing(curve, threshold) + 1 for curve in curves))


def _crossing(correlations: Tensor, threshold: Tensor | float) -> Tensor:
    """The interpolated lag at which each row first falls below the threshold."""
    curve = F.pad(F.pad(correlations[:, 1:], (1, 0), value=1.0), (0, 1))
    lag = (curve < threshold).to(torch.uint8).argmax(-1, keepdim=True)
    above, below = curve.gather(1, lag - 1), curve.gather(1, lag)
    return (lag - 1 + (above - threshold) / nonzero(above - below)).squeeze(1)


def _standard_scores(levels: object) -> Tensor:
    if not isinstance(levels, Tensor) or levels.ndim != 2 or not levels.is_floating_point():
        got = f"{levels.dtype} {tuple(levels.shape)}" if isinstance(levels, Tensor) else levels
        raise ValueError(f"front_end must return real levels (channel, frame), got {got!r:.80}")
    if levels.shape[-1] < 200:
        raise ValueError(
            f"front_end gave {levels.shape[-1]} frames and 200 are needed; "
            "put time last, or raise duration"
        )
    edge = levels.shape[-1] // 50
    levels = levels[:, edge:-edge].cpu().double()
    deviation, mean = torch.std_mean(levels, -1, correction=0, keepdim=True)
    if unusable := (~(deviation[:, 0] > 1e-6)).nonzero()[:, 0].tolist():
        raise ValueError(
            f"front_end is constant or not finite on noise in channels {unusable}; leave them out"
        )
    return (levels - mean) / deviation
