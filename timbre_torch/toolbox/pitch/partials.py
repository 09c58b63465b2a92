"""Sinusoidal harmonic partials."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Batch, Lengths, as_batch
from timbre_torch.core.checks import check_range
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import padding_weights, zero_padding
from timbre_torch.dsp.arithmetic import TINY, peak
from timbre_torch.dsp.sizes import fft_size
from timbre_torch.toolbox.pitch import stiff_string
from timbre_torch.toolbox.pitch.swipe import HIGHEST_PITCH, LOWEST_PITCH, SwipePitch
from timbre_torch.toolbox.representations import framing

_WINDOW, _HOP = 0.1, 0.025
# Enough zero padding for a parabola to find a sine's amplitude within 0.1 %.
_OVERSAMPLING = 1.7
CLEAR_PITCH = 0.3


class Partials(NamedTuple):
    """The harmonic partials of each frame.

    Attributes:
        amplitudes: (..., partial, frame), in the waveform's unit. It is 0 where there is no peak,
            as above Nyquist.
        frequencies: (..., partial, frame), in hertz. A partial without a peak has the frequency
            that the model predicts.
        f0: (..., frame), in hertz. The fundamental, fitted to the partials. A frame without
            partials keeps the last value, or 0 if there is none yet.
        energy: (..., frame). The energy of the whole frame. For a sine, it is the squared
            amplitude.
        pitch_strength: (..., frame), from 0 to 1. It comes from `SwipePitch`, or is 1 where the
            caller gave the pitch.
        stiffness: (...), without a unit. The inharmonicity coefficient of the model.
    """

    amplitudes: Tensor
    frequencies: Tensor
    f0: Tensor
    energy: Tensor
    pitch_strength: Tensor
    stiffness: Tensor


class HarmonicPartials(FramedLayer):
    """The partials of a pitched sound, under a Blackman window of 100 ms (section II-B4).

    `SwipePitch` gives each frame's pitch, unless the caller does. Frames with a strength below
    0.3 take the median pitch of the others, or that of the strongest frame if none is clear.
    Eq. 2 then tunes the pitch and finds the stiffness, and each partial moves to the peak nearby.

    Args:
        sample_rate: Of the waveform, in hertz.
        partials: How many to measure.
        min_frequency: The lowest pitch to look for.
        max_frequency: The highest pitch to look for.

    Shape:
        Waveform (..., time) to `Partials`, with a frame every 25 ms.

    Example:
        >>> phase = 2 * torch.pi * 220 * torch.arange(8000) / 16000
        >>> found = HarmonicPartials(16000)(phase.sin() + 0.5 * (3 * phase).sin())
        >>> found.amplitudes[:4, 10].round(decimals=2)
        tensor([1.0000, 0.0000, 0.5000, 0.0000])
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        partials: int = 20,
        min_frequency: float = LOWEST_PITCH,
        max_frequency: float = HIGHEST_PITCH,
    ) -> None:
        pitch = SwipePitch(
            sample_rate, min_frequency=min_frequency, max_frequency=max_frequency, hop=_HOP
        )
        super().__init__(pitch.grid)
        self.pitch = pitch
        if check_range("partials", partials, 5, 200) % 1:
            raise ValueError(f"partials must be a whole number from 5 to 200, got {partials!r}")
        self.numbers = framing.constant(np.arange(1, partials + 1))
        self.window = framing.constant(np.blackman(round(_WINDOW * self.sample_rate)))

    def forward(
        self, waveform: Tensor, lengths: Lengths = None, *, f0: Tensor | float | None = None
    ) -> Partials:
        """`f0` in hertz is one number, one a sound (...), or one a frame (..., frame).

        In a tensor, values that are NaN or not positive mark frames without a pitch.
        """
        batch = as_batch(waveform, lengths)
        window, numbers = self.window(batch.data), self.numbers(batch.data)
        if f0 is None:
            track, strength = self.pitch(batch.data, batch.lengths)
        else:
            track = known_track(f0, batch, self.grid)
            strength = (track > 0).to(track.dtype)
        frames = self.grid.count(batch.lengths)
        strength = zero_padding(strength, frames)
        guess = _fill_unclear(track.detach(), strength.detach())[..., None]

        size = fft_size(_OVERSAMPLING * len(window))
        spacing, loudest = self.sample_rate / size, peak(batch.data.detach().abs())
        stft = ops.STFT(
            2 * window / window.sum(), size, self.grid.period, len(window) // 2, track.shape[-1]
        )
        power = ops.spectrogram(batch.data / loudest, stft, power=True)
        valid = padding_weights(track, frames)[..., None]
        power = power if frames is None else power * valid
        energy = power.sum(-1) * (framing.energy_scale(window, size) * window.sum() / 2).square()

        tuned, stiffness = stiff_string.search(power.detach(), guess, numbers, spacing)
        expected = tuned * stiff_string.stretched(numbers, stiffness)
        places, amplitudes = stiff_string.nearest_peaks(power, expected, guess, spacing)
        fitted, stiffness = stiff_string.refine(places, amplitudes.square(), numbers, stiffness)
        found = amplitudes > 0
        # Once the sound has begun, its pitch is held through frames without partials.
        begun = (energy > TINY).cumsum(-1)[..., None] > 0
        fitted = torch.where(found.any(-1, keepdim=True), fitted, guess) * valid * begun
        places = torch.where(found, places, fitted * stiff_string.stretched(numbers, stiffness))
        outputs = (
            (amplitudes * loudest[..., None]).mT,
            places.mT,
            fitted[..., 0],
            energy * loudest.square(),
            strength,
            stiffness[:, 0, 0],
        )
        return Partials(*map(batch.unflatten, outputs))


def known_track(f0: Tensor | float, batch: Batch, grid: FrameGrid) -> Tensor:
    """The caller's pitch as (item, frame), with 0 where there is none."""
    signal, leading = batch.data, batch.leading
    shape = (*leading, grid.count(signal.shape[-1]))
    if not isinstance(f0, Tensor):
        f0 = signal.new_full((), check_range("f0", f0, 10, grid.sample_rate / 2))
    if f0.shape not in ((), leading, shape):
        raise ValueError(
            f"f0 must be one number, or have shape {tuple(leading)} for one a sound or "
            f"{shape} for one a frame; got {tuple(f0.shape)}"
        )
    track = f0.to(signal) if f0.shape == shape else f0.to(signal)[..., None].expand(shape)
    return track.reshape(-1, shape[-1]).nan_to_num(0, 0, 0).clamp(0, grid.sample_rate / 2)


def _fill_unclear(track: Tensor, strength: Tensor) -> Tensor:
    clear = strength >= strength.amax(-1, keepdim=True).clamp_max(CLEAR_PITCH)
    ordered = track.masked_fill(~clear, torch.inf).sort().values
    return torch.where(clear, track, ordered.gather(-1, (clear.sum(-1, keepdim=True) - 1) // 2))
