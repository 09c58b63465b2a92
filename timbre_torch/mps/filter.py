"""Filtering a sound in the plane of scales and rates."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_count, check_range
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import lengths_of
from timbre_torch.mps.bubble import Bubble, LearnableBubble, bubble_gains, check_bubble
from timbre_torch.mps.griffin_lim import (
    griffin_lim,
    log_error,
    random_phasors,
    spectral_convergence,
)
from timbre_torch.mps.plane import SEGMENT, ModulationPlane
from timbre_torch.mps.stft import HOP, WINDOW, HammingSTFT
from timbre_torch.ops.filters.blocks import Blocks
from timbre_torch.ops.running.modes import is_symbolic
from timbre_torch.ops.running.tiles import split, stitch

_SLOW_AND_COARSE = Bubble(0.0, 0.0)
_EVERY_FRAME = FrameGrid(1)


class Resynthesis(NamedTuple):
    """A filtered sound, and how near it comes to the spectrogram that was asked for."""

    waveform: Tensor
    """(..., time)."""
    spectrogram: Tensor
    """(..., bin, frame): the filtered spectrogram Y, signed. The waveform aims at its modulus."""
    spectral_convergence: Tensor
    """(...): the norm of the waveform's error in magnitude, over the norm of Y."""
    log_error: Tensor
    """(...): Eq. 3 in percent. It changes with the gain, and diverges where |Y| is near 1."""


class ModulationFilter(ModulationPlane, FramedLayer):
    """Keep a part of a sound's modulation power spectrum, and resynthesise it (section 3).

    About half of a band-passed spectrogram is negative. Those values are rectified before
    Griffin-Lim, since a sign is only a phase.

    Each method takes a `mask` in place of the layer's own bubble: a `Bubble`, or real gains
    (..., scale, rate) at `scales` and `rates`. Leading dimensions broadcast with the waveform's.

    Args:
        sample_rate: Of the waveform, in hertz.
        bubble: The Gaussian to keep (Eq. 2), or many. By default, the one at the origin.
        iterations: Of Griffin-Lim.
        momentum: Of fast Griffin-Lim. 0 gives the original algorithm, which the paper uses.
        seed: Of the starting phases, which are the same for every item.
        window: See `ModulationPowerSpectrum`, which has the same grid for the same options.
        hop: Likewise.
        segment: Likewise. The filter reaches at least two thirds of this back and ahead.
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
        """The present bubble."""
        return self.bank.forward()

    def forward(
        self, waveform: Tensor, lengths: Lengths = None, *, mask: Bubble | Tensor | None = None
    ) -> Tensor:
        def sound(filtered: Tensor, ends: Tensor) -> tuple[Tensor, ...]:
            return (self._invert(filtered.abs(), waveform.shape[-1], ends),)

        return self._run(sound, waveform, lengths, mask)[0]

    def spectrogram(
        self, waveform: Tensor, lengths: Lengths = None, *, mask: Bubble | Tensor | None = None
    ) -> Tensor:
        """The filtered spectrogram Y, (..., bin, frame), signed, on the scale of `torch.stft`."""
        return self._run(lambda filtered, _: (filtered.mT,), waveform, lengths, mask)[0]

    def resynthesize(
        self, waveform: Tensor, lengths: Lengths = None, *, mask: Bubble | Tensor | None = None
    ) -> Resynthesis:
        """The results of `forward` and `spectrogram`, and the errors between them."""

        def report(filtered: Tensor, ends: Tensor) -> tuple[Tensor, ...]:
            target = filtered.abs()
            sound = self._invert(target, waveform.shape[-1], ends)
            achieved = self._stft.magnitude(sound, ends)
            convergence = spectral_convergence(target, achieved)
            return (
                sound,
                filtered.mT,
                convergence,
                log_error(target, achieved, self.grid.count(ends)),
            )

        return Resynthesis(*self._run(report, waveform, lengths, mask))

    def _run(
        self,
        finish: Callable[[Tensor, Tensor], tuple[Tensor, ...]],
        waveform: Tensor,
        lengths: Lengths,
        mask: Bubble | Tensor | None,
    ) -> list[Tensor]:
        """Filter a few pairs of sound and mask at a time, and `finish` each Y with its length."""
        batch = as_batch(waveform, lengths)
        factors = self._factors(mask, batch.data)
        leading = _broadcast(batch.leading, factors[0].shape[:-2])
        modulations = self._along_frequency(self._stft.magnitude(batch.data, batch.lengths))
        ends = lengths_of(batch.data, batch.lengths)

        each = 4 * math.prod(modulations.shape[1:])
        columns = (
            *(_tiles(x, batch.leading, leading, each) for x in (modulations, ends)),
            *(_tiles(x.reshape(-1, *x.shape[-2:]), x.shape[:-2], leading, each) for x in factors),
        )

        def tile(
            modulations: Tensor, ends: Tensor, gains: Tensor, mask: Tensor
        ) -> tuple[Tensor, ...]:
            kept = _filter_rates(modulations, mask) * gains
            filtered = torch.fft.irfft(kept.mT, self._frequency_size)[..., : self._stft.bins]
            return finish(self._stft.zero_padding(filtered, ends), ends)

        results = stitch(
            ([tile(*row)] for row in zip(*columns, strict=True)), ends.new_empty(math.prod(leading))
        )
        return [result.reshape(leading + result.shape[1:]) for result in results]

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

    def _invert(self, target: Tensor, length: int, ends: Tensor) -> Tensor:
        gain, start = (
            self._stft.inverse_gain(target, length, ends),
            random_phasors(target, self.seed),
        )
        return griffin_lim(self._stft, target, gain, start, self.iterations, self.momentum)


def _filter_rates(modulations: Tensor, mask: Tensor) -> Tensor:
    """Convolve (item, scale, frame) with the impulse response whose transform is `mask`.

    Multiplying a transform of the sound's own length would wrap its end round to its start.
    """
    frames, middle = modulations.shape[-1], mask.shape[-1] // 2
    # Taps beyond the sound's length meet only silence.
    reach = middle if is_symbolic(frames) else min(middle, max(64, frames))
    response = torch.fft.fftshift(torch.fft.ifft(torch.fft.ifftshift(mask, -1)), -1)
    taps = response[..., middle - reach : middle + reach]
    blocks = Blocks.covering(frames, _EVERY_FRAME, (reach, reach))
    gains = torch.fft.fft(F.pad(taps, (0, blocks.size - 2 * reach)).roll(-reach, -1))
    spectra = torch.fft.fft(blocks.cut(modulations, _EVERY_FRAME))
    return blocks.join(torch.fft.ifft(spectra * gains[..., None, :]), frames)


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


def _tiles(items: Tensor, own: torch.Size, leading: torch.Size, each: int) -> Iterator[Tensor]:
    """Flattened `items` as if broadcast to `leading`, in tiles, without a whole copy."""
    if own == leading:
        return iter(split(items, each))
    index = torch.arange(items.shape[0], device=items.device).view(own).expand(leading).flatten()
    return (items.index_select(0, part) for part in split(index, each))
