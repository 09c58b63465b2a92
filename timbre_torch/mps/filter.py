"""Filtering a sound in the plane of scales and rates."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Batch, Lengths, as_batch
from timbre_torch.core.checks import check_count, check_range
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import lengths_of, zero_padded_frames
from timbre_torch.mps.bubble import Bubble, LearnableBubble, bubble_gains, check_bubble
from timbre_torch.mps.errors import log_error, spectral_convergence
from timbre_torch.mps.plane import SEGMENT, ModulationPlane
from timbre_torch.mps.stft import HOP, WINDOW, HammingSTFT

_SLOW_AND_COARSE = Bubble(0.0, 0.0)


class Resynthesis(NamedTuple):
    """A filtered sound, and how near it comes to the spectrogram that was asked for.

    Attributes:
        waveform: (..., time). The filtered sound.
        spectrogram: (..., bin, frame). The filtered spectrogram Y, signed. The waveform aims at its
            modulus.
        spectral_convergence: (...). The norm of the waveform's error in magnitude, over the norm of
            Y.
        log_error: (...), in percent. The error of the log magnitudes (Eq. 3). It changes with the
            gain, and diverges where the modulus of Y is near 1.
    """

    waveform: Tensor
    spectrogram: Tensor
    spectral_convergence: Tensor
    log_error: Tensor


class ModulationFilter(ModulationPlane, FramedLayer):
    """Keep a part of a sound's modulation power spectrum, and resynthesise it (section 3).

    About half of a band-passed spectrogram is negative. Those values are rectified before
    Griffin-Lim, since a sign is only a phase.

    Each method takes a `mask` in place of the layer's own bubble: a `Bubble`, or real gains
    (..., scale, rate) at `scales` and `rates`. Leading dimensions broadcast with the waveform's.
    At the first and last scale a sweep has no direction, so gains at opposite rates are averaged.

    Args:
        sample_rate: Of the waveform, in hertz.
        bubble: The Gaussian to keep (Eq. 2), or many. By default, the one at the origin.
        iterations: How many times Griffin-Lim refines the phases.
        momentum: Of fast Griffin-Lim. 0 gives the original algorithm, which the paper uses.
        seed: Of the starting phases, which are the same for every sound.
        window: The Hamming window in seconds. `ModulationPowerSpectrum` has the same axes for the
            same `window`, `hop` and `segment`.
        hop: The time between frames, in seconds.
        segment: In seconds; a longer one gives finer rates. The filter reaches at least two thirds
            of this back and ahead.
        trainable: Learn the centres and widths of `bubble`.

    Shape:
        Waveform (..., time) to (..., time). `frame_times` and `frame_lengths` describe
        `spectrogram`.

    Example:
        >>> keep = ModulationFilter(16000, bubble=Bubble(scale=4, rate=[0, 10, 20]))
        >>> keep(torch.randn(2, 1, 4000)).shape
        torch.Size([2, 3, 4000])
        >>> keep.spectrogram(torch.randn(4000), mask=keep.rates <= 0).shape
        torch.Size([376, 22])
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        bubble: Bubble = _SLOW_AND_COARSE,
        iterations: int = 25,
        momentum: float = 0.9,
        seed: int = 0,
        window: float = WINDOW,
        hop: float = HOP,
        segment: float = SEGMENT,
        trainable: bool = False,
    ) -> None:
        stft = HammingSTFT.of(sample_rate, window, hop)
        super().__init__(stft.grid)
        self._lay_out(stft, segment)
        self.bank = LearnableBubble(bubble, trainable=trainable)
        self.iterations = check_count("iterations", iterations, 0, 10_000)
        self.momentum = check_range("momentum", momentum, 0, 1)
        self.seed = check_count("seed", seed, 0, 2**32 - 1)

    @property
    def bubble(self) -> Bubble:
        """The current bubble."""
        return self.bank.forward()

    def forward(
        self, waveform: Tensor, lengths: Lengths = None, *, mask: Bubble | Tensor | None = None
    ) -> Tensor:
        filtered = self._filtered(waveform, lengths, mask)
        return filtered.unflatten(self._invert(filtered, waveform.shape[-1]))

    def spectrogram(
        self, waveform: Tensor, lengths: Lengths = None, *, mask: Bubble | Tensor | None = None
    ) -> Tensor:
        """The filtered spectrogram Y, (..., bin, frame), signed, on the scale of `torch.stft`."""
        filtered = self._filtered(waveform, lengths, mask)
        return filtered.unflatten(filtered.data.mT)

    def resynthesize(
        self, waveform: Tensor, lengths: Lengths = None, *, mask: Bubble | Tensor | None = None
    ) -> Resynthesis:
        """The results of `forward` and `spectrogram`, and the errors between them."""
        filtered = self._filtered(waveform, lengths, mask)
        sound = self._invert(filtered, waveform.shape[-1])
        errors = self._errors(filtered.data, sound, filtered.lengths)
        return Resynthesis(*map(filtered.unflatten, (sound, filtered.data.mT, *errors)))

    def _filtered(self, waveform: Tensor, lengths: Lengths, mask: Bubble | Tensor | None) -> Batch:
        """Y (pair, frame, bin) for each pair of sound and mask, with the sound's length."""
        batch = as_batch(waveform, lengths)
        gains, plane = self._factors(mask, batch.data)
        leading = _broadcast(batch.leading, gains.shape[:-2])
        sounds, masks = (
            torch.arange(math.prod(own), device=waveform.device).view(own).expand(leading).flatten()
            for own in (batch.leading, gains.shape[:-2])
        )
        factors = gains.reshape(-1, *gains.shape[-2:]), plane.reshape(-1, *plane.shape[-2:])
        magnitude = self._stft.magnitude(batch.data, batch.lengths)
        filtered = ops.filter_modulations(magnitude, self._frequency_size, factors, sounds, masks)
        ends = lengths_of(batch.data, batch.lengths)[sounds]
        bad = None if batch.bad is None else batch.bad[sounds]
        return Batch(zero_padded_frames(filtered, self.grid.count(ends)), ends, leading, bad)

    def _factors(self, mask: Bubble | Tensor | None, like: Tensor) -> tuple[Tensor, Tensor]:
        """The mask as a product, (..., scale, 1) by (..., scale, rate); a scale size may be 1."""
        own = self.bank(like)
        if mask is None or isinstance(mask, Bubble):
            bubble = own if mask is None else check_bubble(mask)
            scales, rates = self.scales.to(like.dtype), self.rates.to(like.dtype)
            scale_gains, rate_gains = bubble_gains(bubble, scales, rates)
            return scale_gains[..., None], rate_gains[..., None, :]
        if not isinstance(mask, Tensor) or mask.is_complex():
            kind = mask.dtype if isinstance(mask, Tensor) else type(mask).__name__
            raise TypeError(f"mask must be a Bubble or a real torch.Tensor, got {kind}")
        if mask.device != like.device:
            raise RuntimeError(f"the mask is on {mask.device} but the waveform is on {like.device}")
        gains = torch.atleast_2d(mask).to(like.dtype)
        scale_count, rate_count = plane = len(self.scales), len(self.rates)
        if gains.shape[-2] not in (1, scale_count) or gains.shape[-1] not in (1, rate_count):
            raise ValueError(
                f"mask must broadcast to (..., scale, rate) with the layer's {plane} scales and "
                f"rates, got {tuple(mask.shape)}"
            )
        return gains.new_ones(*gains.shape[:-2], 1, 1), gains.expand(*gains.shape[:-1], rate_count)

    def _invert(self, filtered: Batch, length: int) -> Tensor:
        return ops.griffin_lim(
            filtered.data,
            lengths_of(filtered.data, filtered.lengths),
            stft=self._stft.over(filtered.data, length),
            length=length,
            iterations=self.iterations,
            momentum=self.momentum,
            seed=self.seed,
        )

    @ops.itemwise
    def _errors(
        self, filtered: Tensor, sound: Tensor, ends: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        target, achieved = filtered.abs(), self._stft.magnitude(sound, ends)
        return spectral_convergence(target, achieved), log_error(
            target, achieved, self.grid.count(ends)
        )


def _broadcast(sounds: torch.Size, masks: torch.Size) -> torch.Size:
    try:
        shape = torch.broadcast_shapes(sounds, masks) if masks else sounds
    except RuntimeError:
        raise ValueError(
            f"the leading dimensions of the waveform, {tuple(sounds)}, and of the mask or bubble, "
            f"{tuple(masks)}, must broadcast; for every pair, pass waveform[..., None, :]"
        ) from None
    if 0 in shape:
        raise ValueError(f"mask must have no empty dimension, got {tuple(masks)} masks")
    return shape
