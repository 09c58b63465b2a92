"""The two-dimensional transform of a spectrogram (item, frame, bin), to scales and rates.

`sizes` are those of the FFTs along frequency and along time.
"""

import math
from functools import reduce

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.frames import FrameGrid
from timbre_torch.dsp.arithmetic import matmul, safe_sqrt
from timbre_torch.ops.basic import fourier
from timbre_torch.ops.basic.cutting import cut, pieces_for
from timbre_torch.ops.basic.elementwise import squared_modulus
from timbre_torch.ops.filters.blocks import Blocks
from timbre_torch.ops.running.modes import is_symbolic
from timbre_torch.ops.running.tiles import by_items, split

_EVERY_FRAME = FrameGrid(1)


def _work(magnitude: Tensor, *, sizes: tuple[int, int], **_: object) -> int:
    """Even a short sound fills the whole plane."""
    return magnitude[0].numel() // 2 + math.prod(sizes)


@by_items(_work)
def modulation_spectrum(magnitude: Tensor, *, sizes: tuple[int, int], power: bool) -> Tensor:
    """The modulus (item, scale, rate) or its square, with the rates ascending."""
    squared = _power(magnitude, sizes)
    return (squared if power else safe_sqrt(squared)).roll(sizes[1] // 2, -1)


@by_items(_work)
def modulation_energies(
    magnitude: Tensor, *, sizes: tuple[int, int], scale_weights: Tensor, rate_weights: Tensor
) -> Tensor:
    """(item, region): the power under products of weights (scale, region) and (rate, region)."""
    rate_weights = rate_weights.roll(sizes[1] // 2, 0)
    return (matmul(_power(magnitude, sizes), rate_weights) * scale_weights).sum(1)


def _power(magnitude: Tensor, sizes: tuple[int, int]) -> Tensor:
    """With the rates in the order of the FFT. The powers of a long sound's segments add."""
    powers = (
        squared_modulus(fourier.fft(fourier.rfft(tile, sizes[0]).mT, sizes[1]))
        for tile in split(_segments(magnitude, sizes[1]), magnitude.shape[0] * math.prod(sizes), 1)
    )
    return reduce(torch.add, (p.squeeze(1) if p.shape[1] == 1 else p.sum(1) for p in powers))


def _segments(magnitude: Tensor, size: int) -> Tensor:
    """(item, segment, frame, bin), cross-faded so that the total energy stays the same."""
    fade = size // 4
    step, frames = size - fade, magnitude.shape[1]
    if not is_symbolic(frames) and frames <= step:
        return magnitude[:, None]
    segments = cut(magnitude.mT, size, step, 0, pieces_for(frames, step)).permute(0, 2, 3, 1)
    position = torch.arange(size, dtype=magnitude.dtype, device=magnitude.device)
    rise = torch.sin(math.pi / 2 * ((position + 0.5) / fade).clamp_max(1))
    is_first = torch.arange(segments.shape[1], device=magnitude.device)[:, None] == 0
    return segments * (torch.where(is_first, 1, rise) * rise.flip(0))[..., None]


def filter_modulations(
    magnitude: Tensor, size: int, factors: tuple[Tensor, Tensor], sounds: Tensor, masks: Tensor
) -> Tensor:
    """(pair, frame, bin): spectrogram ``sounds[pair]`` under mask ``masks[pair]``.

    The masks are products of `factors`, (mask, scale, 1) by (mask, scale, rate).
    """
    modulations = fourier.rfft(magnitude, size).mT
    bins = magnitude.shape[-1]
    return _filter(sounds, masks, modulations=modulations, factors=factors, size=size, bins=bins)


@by_items(lambda _, modulations, **__: 4 * modulations[0].numel())
def _filter(
    sounds: Tensor,
    masks: Tensor,
    *,
    modulations: Tensor,
    factors: tuple[Tensor, Tensor],
    size: int,
    bins: int,
) -> Tensor:
    gains, mask = (factor.index_select(0, masks) for factor in factors)
    passed = _filter_rates(modulations.index_select(0, sounds), mask) * gains
    return fourier.irfft(passed.mT, size)[..., :bins] / size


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
