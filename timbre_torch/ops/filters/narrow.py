"""The power in a thousand or so narrow Gaussian filters, each of which reads only its own bins.

The filters lie evenly on a scale that counts critical bandwidths, and are Gaussians on it.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import torch
from torch import Tensor

from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.precision import finest_precision
from timbre_torch.dsp.scales import Values
from timbre_torch.ops.basic import fourier
from timbre_torch.ops.basic.elementwise import squared_modulus
from timbre_torch.ops.filters.blocks import Blocks
from timbre_torch.ops.running.tables import cached_tables
from timbre_torch.ops.running.tiles import by_items, by_tiles

_WIDTH, _POWER = 1.72, 0.65
_SHIFT = 30.0  # hertz; it shortens the lowest filters, which would ring for seconds
_TAIL = 5.8  # standard deviations, where a Gaussian is below 1e-7
_GROUPS = 4  # of filters that read equally many bins


def critical_bandwidth(frequency: Values) -> Values:
    """In hertz, as Hutchinson and Knopoff (1978) have it."""
    width: Values = _WIDTH * frequency**_POWER
    return width


def _place_of(frequency: Values) -> Values:
    place: Values = (frequency + _SHIFT) ** (1 - _POWER) / (_WIDTH * (1 - _POWER))
    return place


@dataclass(frozen=True)
class NarrowBank:
    """`count` filters from the place `first` on. `step` is their spacing and standard deviation."""

    first: float
    step: float
    count: int

    @classmethod
    def between(cls, low: float, high: float, step: float, multiple: int) -> Self:
        """Centres from `low` hertz on, with tails below `high`. Their count is a `multiple`."""
        count = int((_place_of(high) - _place_of(low)) / step - _TAIL)
        return cls(_place_of(low), step, count - count % multiple)

    def frequency(self, channel: Values) -> Values:
        """In hertz, also between channels."""
        place = self.first + self.step * channel
        frequency: Values = (_WIDTH * (1 - _POWER) * place) ** (1 / (1 - _POWER)) - _SHIFT
        return frequency

    def channel(self, frequency: Values) -> Values:
        channel: Values = (_place_of(frequency) - self.first) / self.step
        return channel

    @property
    def reach(self) -> float:
        """The seconds for which the lowest filter rings, both ways."""
        return _TAIL / (2 * math.pi * self.step * critical_bandwidth(self.frequency(0.0) + _SHIFT))


@by_items()
def narrow_powers(
    signal: Tensor, *, banks: tuple[NarrowBank, ...], grid: FrameGrid
) -> tuple[Tensor, ...]:
    """(item, time) to (item, frame, filter) for each bank. A sine reads its amplitude squared."""
    reach, length = max([bank.reach for bank in banks]), signal.shape[-1]
    blocks = Blocks.lasting(0, length, grid, (reach, reach))
    # In float32, the rounding errors of a block's strongest partial would move its weak ones.
    spectra = fourier.rfft(blocks.cut(signal.to(finest_precision(signal.device)), grid))
    spectra = torch.view_as_real(spectra).mT.to(signal.dtype).contiguous()
    sizes = blocks.size * grid.period, blocks.size * grid.phases
    powers = []
    for bank in banks:
        tables = cached_tables(_tables, signal, bank, grid.sample_rate, *sizes)
        power = _powers(spectra, tables=tables).transpose(1, 2)
        powers.append(blocks.join(power, grid.count(length)).mT)
    return tuple(powers)


@by_tiles()
def _powers(spectra: Tensor, *, tables: list[Tensor]) -> Tensor:
    """(item, block, part, bin) to (item, block, filter, frame).

    Folding the bins takes the frames. Where they start only turns the phase.
    """
    folded = [
        (
            spectra.gather(-1, bins.expand(*spectra.shape[:-1], -1)).unflatten(-1, gains.shape)
            * gains
        ).sum(-2)
        for bins, gains in zip(tables[::2], tables[1::2], strict=True)
    ]
    return squared_modulus(fourier.ifft(torch.complex(*torch.cat(folded, 3).unbind(2))))


def _tables(like: Tensor, bank: NarrowBank, rate: float, samples: int, frames: int) -> list[Tensor]:
    """For each group in turn, its bins and its gains (filter, fold, frame)."""
    precision, per_hertz, tables = finest_precision(like.device), samples / rate, []
    for start, stop in pairwise([bank.count * part // _GROUPS for part in range(_GROUPS + 1)]):
        widest = bank.frequency(stop + _TAIL) - bank.frequency(stop - _TAIL)
        folds = math.ceil(widest * per_hertz / frames)
        channels = torch.arange(start, stop, dtype=precision, device=like.device)[:, None, None]
        offsets = torch.arange(folds * frames, device=like.device).view(folds, frames)
        bins = (bank.frequency(channels - _TAIL) * per_hertz).ceil().long() + offsets
        distance = bank.channel(bins.to(precision) / per_hertz) - channels
        gains = torch.exp(-distance.clamp_max(_TAIL).square() / 2) * (distance < _TAIL)
        tables += [bins.clamp_max(samples // 2).flatten(), (gains * (2 / samples)).to(like.dtype)]
    return tables
