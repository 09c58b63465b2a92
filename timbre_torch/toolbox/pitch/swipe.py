"""The pitch estimator of Camacho and Harris (2008), in its form with prime harmonics."""

import math
from typing import NamedTuple, cast

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_range
from timbre_torch.core.frames import Context
from timbre_torch.core.layer import FramedLayer, Layer
from timbre_torch.core.lengths import zero_padding
from timbre_torch.core.precision import Array
from timbre_torch.dsp.arithmetic import peak
from timbre_torch.dsp.decisions import indices, neighbours, vertex
from timbre_torch.dsp.interpolation import LAGRANGE, cubic_taps
from timbre_torch.dsp.scales import erb_to_hz, hz_to_erb
from timbre_torch.toolbox.representations import framing

LOWEST_PITCH, HIGHEST_PITCH = 27.5, 4200.0
_CANDIDATES_PER_OCTAVE = 48
_PERIODS_PER_WINDOW = 8
_ERB_STEP = 0.1


class Pitch(NamedTuple):
    """The pitch of each frame, and how clear it is.

    Attributes:
        f0: (..., frame), in hertz. It is 0 where no candidate has any strength, as in silence.
        strength: (..., frame), from 0 to 1. Noise stays below 0.3, and a clear pitch lies above.
    """

    f0: Tensor
    strength: Tensor


def sawtooth_kernels(candidates: Array, frequencies: Array) -> Array:
    """(frequency, candidate): cosine lobes at the first and the prime harmonics, and valleys."""
    number = frequencies[:, None] / candidates
    counts = np.ones(int(number.max()) + 3, dtype=bool)
    counts[0] = False
    for factor in range(2, math.isqrt(len(counts)) + 1):
        counts[factor * factor :: factor] = False

    def counted(harmonic: Array) -> Array:
        return np.where(counts[harmonic.astype(int)] & (harmonic <= number[-1] - 0.75), 1.0, 0.0)

    valleys = (counted(np.floor(number)) + counted(np.floor(number) + 1)) / 2
    lobes = np.where(abs(number - number.round()) < 0.25, counted(number.round()), valleys)
    kernels = lobes * np.cos(2 * np.pi * number) / np.sqrt(frequencies)[:, None]
    unit: Array = kernels / np.linalg.norm(kernels.clip(0), axis=0).clip(1e-30)
    return unit


class _Resolution(Layer):
    """The strengths that one window size adds, for the candidates that it suits."""

    def __init__(
        self, size: int, candidates: Array, shares: Array, frequencies: Array, sample_rate: float
    ) -> None:
        super().__init__()
        suited = np.flatnonzero(shares > 0)
        self.margins = (int(suited[0]), len(candidates) - 1 - int(suited[-1]))
        frequencies = frequencies[frequencies > candidates[suited[0]] / 4]
        self.window = framing.constant(np.hanning(size + 1)[:-1])
        positions = torch.from_numpy(frequencies * size / sample_rate)
        bins, blend = (taps.numpy() for taps in cubic_taps(positions, LAGRANGE))
        self.bins, self.blend = framing.constant(bins.clip(0, size // 2)), framing.constant(blend)
        kernels = sawtooth_kernels(candidates[suited], frequencies)
        self.kernels = framing.constant(kernels * shares[suited])
        # Rumble below a kernel's first valley does not weaken its candidate.
        self.heard = framing.constant(frequencies[:, None] > candidates[suited] / 4)

    def step(self, hop: int) -> int:
        """Long windows need only overlap by half. The frames between are interpolated."""
        return max(1, len(self.window.initial) // (2 * hop))

    def forward(self, signal: Tensor, hop: int, count: int) -> Tensor:
        """(item, time) to (item, frame, candidate)."""
        window, bins, blend = self.window(signal), self.bins(signal).long(), self.blend(signal)
        kernels = ops.PitchKernels(bins, blend, self.kernels(signal), self.heard(signal))
        size, step = len(window), self.step(hop)
        sparse = count if step == 1 else ops.pieces_for(count, step) + 1
        stft = ops.STFT(window, size, step * hop, size // 2, sparse)
        found = ops.pitch_strengths(signal, stft=stft, tables=kernels)
        if step > 1:
            progress = indices(window[:step])[:, None] / step
            found = torch.lerp(found[:, :-1, None], found[:, 1:, None], progress).flatten(1, 2)
        return F.pad(ops.truncate(found, count, 1), self.margins)


class SwipePitch(FramedLayer):
    """SWIPE': the pitch of the sawtooth whose spectrum best matches that of each frame.

    Candidates lie a quarter of a semitone apart, and the best is refined by a parabola, which
    also carries the gradient.

    Args:
        sample_rate: Of the waveform, in hertz.
        min_frequency: The lowest pitch to look for.
        max_frequency: The highest, which is held below a quarter of the sample rate. Above a sixth
            of the rate too few harmonics count, and the pitch may be a few percent off.
        hop: The time between frames in seconds, rounded to whole samples.

    Shape:
        Waveform (..., time) to a `Pitch`.

    Example:
        >>> sawtooth = torch.arange(16000.0) * 220 / 16000 % 1 - 0.5
        >>> SwipePitch(16000)(sawtooth).f0.median().round()
        tensor(220.)
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        min_frequency: float = LOWEST_PITCH,
        max_frequency: float = HIGHEST_PITCH,
        hop: float = 0.01,
    ) -> None:
        sample_rate = check_audio_rate(sample_rate)
        super().__init__(framing.Framing.spaced(sample_rate, check_range("hop", hop, 0.001, 1)))
        low = check_range("min_frequency", min_frequency, 10, sample_rate / 5)
        high = min(check_range("max_frequency", max_frequency, 1.1 * low), sample_rate / 4)
        steps = np.arange(math.ceil(_CANDIDATES_PER_OCTAVE * math.log2(high / low)) + 1)
        candidates = low * 2 ** (steps / _CANDIDATES_PER_OCTAVE)
        numbers = np.arange(hz_to_erb(low / 4), hz_to_erb(sample_rate / 2), _ERB_STEP)

        # Each candidate shares the two powers of two that are nearest to its ideal window.
        ideal = np.log2(_PERIODS_PER_WINDOW * sample_rate / candidates)
        shortest, longest = round(ideal[-1]), round(ideal[0])
        self.resolutions = nn.ModuleList(
            _Resolution(
                1 << octave,
                candidates,
                1 - abs(ideal.clip(shortest, longest) - octave),
                erb_to_hz(numbers),
                sample_rate,
            )
            for octave in range(shortest, longest + 1)
        )
        self._lowest = low

    @property
    def context(self) -> Context:
        """Half of the longest window, and as much again between the frames that it is read at."""
        longest = len(cast(_Resolution, self.resolutions[-1]).window.initial) / self.sample_rate
        return Context(longest, longest)

    @property
    def _shift_periods(self) -> int:
        return math.lcm(
            *(cast(_Resolution, one).step(self.grid.period) for one in self.resolutions)
        )

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> Pitch:
        batch = as_batch(waveform, lengths)
        signal = batch.data / peak(batch.data.detach().abs())
        hop, count = self.grid.period, self.grid.count(signal.shape[-1])
        shortest, *others = self.resolutions
        strengths = sum((one(signal, hop, count) for one in others), shortest(signal, hop, count))
        best = strengths.argmax(-1, keepdim=True)
        inside = (best > 0) & (best < strengths.shape[-1] - 1)
        before, at, after = neighbours(strengths, best)
        offset, height = vertex(before, at, after)
        f0 = self._lowest * torch.exp2((best + offset * inside) / _CANDIDATES_PER_OCTAVE)
        tracks = (f0 * (at > 0), torch.where(inside, height, at).relu())
        frames = self.grid.count(batch.lengths)
        return Pitch(*(batch.unflatten(zero_padding(track[..., 0], frames)) for track in tracks))
