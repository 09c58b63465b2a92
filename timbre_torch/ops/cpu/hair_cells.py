"""The operations that take some of the steps of `hair_cell_loops`, and their gradients."""

from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.dsp.arithmetic import nonzero
from timbre_torch.ops.basic.maxima import running_max
from timbre_torch.ops.cpu.hair_cell_loops import (
    ANY_ROOT,
    AS_IT_IS,
    EVERY_SAMPLE,
    SQUARE,
    SQUARE_ROOT,
    TOTAL,
    chain_backward,
    chain_forward,
)
from timbre_torch.ops.cpu.runtime.lanes import WIDTH
from timbre_torch.ops.cpu.runtime.memory import empty
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.envelopes.averaging import hann_halves
from timbre_torch.ops.running.kernels import Kept

Weights = tuple[Tensor, Tensor]
Slopes = list[Tensor | None]


class _Chain(NamedTuple):
    source: Tensor
    exponent: Tensor | float | None = None
    inhibition: Weights | None = None
    hop: int = EVERY_SAMPLE
    squared: bool = False
    span: int | None = 0

    def forward(self, count: int | None = None, overwrite: bool = False) -> Kept:
        items, channels, length = self.source.shape
        if count is None:
            count = {EVERY_SAMPLE: length, TOTAL: 1}.get(self.hop) or -(-length // self.hop)
        result = self.source if overwrite else empty(items, channels, count)
        peaks = empty(items, 0) if self.exponent is None else self.source.amax(1)
        run(chain_forward, items, self.source, *self._settings(peaks), result)
        return Kept(result, (peaks,))

    def backward(self, slope: Tensor, kept: tuple[Tensor]) -> Slopes:
        """For the source, and for the exponent and the weights if those are tensors."""
        (peaks,), (items, channels, _) = kept, self.source.shape
        by_source, sums = empty(*self.source.shape), peaks.new_zeros(items, channels, 3)
        by_unit, settings = torch.zeros_like(peaks), self._settings(peaks)
        run(chain_backward, items, self.source, *settings, slope, by_source, by_unit, sums)
        by_exponent, by_below, by_above = sums.unbind(-1)
        slopes: Slopes = [by_source]
        if self.exponent is not None:
            with torch.enable_grad():
                peaks = peaks.detach().requires_grad_()
                units = nonzero(running_max(peaks, self.span)).expand_as(peaks)
            (by_peak,) = torch.autograd.grad(units, peaks, by_unit)
            item, time = by_peak.nonzero(as_tuple=True)
            by_source[item, self.source[item, :, time].argmax(-1), time] += by_peak[item, time]
        if isinstance(self.exponent, Tensor):
            slopes.append(by_exponent.sum().reshape(self.exponent.shape))
        if self.inhibition is not None:
            slopes += [by_below.sum(0)[:, None], by_above.sum(0)[:, None]]
        return slopes

    def _settings(self, peaks: Tensor) -> tuple[object, ...]:
        """`units` is (item, row, time): the peak's inverse, its part in the gain, its logarithm."""
        law, exponent = SQUARE if self.squared else AS_IT_IS, 1.0
        units = empty(len(peaks), 3, 0)
        if self.exponent is not None:
            is_fixed = not isinstance(self.exponent, Tensor)
            law = SQUARE_ROOT if is_fixed and self.exponent == 0.5 else ANY_ROOT
            exponent, unit = float(self.exponent), nonzero(running_max(peaks, self.span))
            rows = unit.reciprocal(), unit ** (exponent / 2 - 1), unit.log2()
            units = torch.stack(rows, 1).expand(-1, -1, peaks.shape[-1])
        weights = empty(0, 2) if self.inhibition is None else torch.cat(self.inhibition, 1)
        return law, exponent, units, weights, self.hop, _window(self.hop, peaks)


def compress(power: Tensor, exponent: Tensor | float, span: int | None) -> Kept:
    is_needed = power.requires_grad or getattr(exponent, "requires_grad", False)
    return _Chain(power, exponent, span=span).forward(
        overwrite=power.is_contiguous() and not is_needed
    )


def compress_backward(
    slope: Tensor, power: Tensor, exponent: Tensor | float, span: int | None, kept: tuple[Tensor]
) -> Slopes:
    return _Chain(power, exponent, span=span).backward(slope, kept)


def inhibit(envelopes: Tensor, *, weights: Weights) -> Kept:
    return _Chain(envelopes, None, weights).forward()


def inhibit_backward(
    slope: Tensor, envelopes: Tensor, *, weights: Weights, kept: tuple[Tensor]
) -> Slopes:
    return _Chain(envelopes, None, weights).backward(slope, kept)


def inhibited_total(envelopes: Tensor, weights: Weights) -> Kept:
    totals, kept, _ = _Chain(envelopes, None, weights, TOTAL).forward()
    return Kept(totals[..., 0], kept)


def inhibited_total_backward(
    slope: Tensor, envelopes: Tensor, weights: Weights, kept: tuple[Tensor]
) -> Slopes:
    return _Chain(envelopes, None, weights, TOTAL).backward(slope[..., None], kept)


def channel_energy(signal: Tensor) -> Kept:
    totals, kept, _ = _Chain(signal, hop=TOTAL, squared=True).forward()
    return Kept(totals[..., 0], kept)


def channel_energy_backward(slope: Tensor, signal: Tensor, kept: tuple[Tensor]) -> Slopes:
    return _Chain(signal, hop=TOTAL, squared=True).backward(slope[..., None], kept)


def hann_average(signal: Tensor, hop: int, count: int | None = None, squared: bool = False) -> Kept:
    return _Chain(signal, hop=hop, squared=squared).forward(count)


def hann_average_backward(
    slope: Tensor,
    signal: Tensor,
    hop: int,
    count: int | None = None,
    squared: bool = False,
    *,
    kept: tuple[Tensor],
) -> Slopes:
    return _Chain(signal, hop=hop, squared=squared).backward(slope, kept)


def envelope_frames(
    power: Tensor,
    *,
    exponent: Tensor | float,
    span: int | None,
    inhibition: Weights | None,
    hop: int,
) -> Kept:
    return _Chain(power, exponent, inhibition, hop, span=span).forward()


def envelope_frames_backward(
    slope: Tensor,
    power: Tensor,
    *,
    exponent: Tensor | float,
    span: int | None,
    inhibition: Weights | None,
    hop: int,
    kept: tuple[Tensor],
) -> Slopes:
    return _Chain(power, exponent, inhibition, hop, span=span).backward(slope, kept)


def _window(hop: int, like: Tensor) -> Tensor:
    """The rising half, the falling half, and zeros for the last lanes."""
    if hop <= 0:
        return like.new_zeros(WIDTH)
    falling, rising = hann_halves(hop, like)
    return torch.cat([rising, falling, like.new_zeros(WIDTH)])
