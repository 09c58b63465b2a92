"""Real FFTs of many channels. Sixteen go at once, as the two parts of eight complex signals."""

from typing import Any

import torch
from torch import Tensor

from timbre_torch.ops.cpu.runtime import fourier
from timbre_torch.ops.cpu.runtime.arithmetic import HALF, Array
from timbre_torch.ops.cpu.runtime.compiling import kernel
from timbre_torch.ops.cpu.runtime.lanes import (
    WIDTH,
    load,
    scratch,
    store,
    times_i,
    transpose,
    zeros,
)
from timbre_torch.ops.cpu.runtime.memory import empty
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.running.kernels import Kept

_CHUNK = 128  # points that are transposed at once


def channel_spectra(blocks: Tensor, size: int, bins: int) -> Any:
    if fourier.plan(size) is None:
        return NotImplemented
    return Kept(_to_spectra(blocks, blocks.new_ones(1, bins), size, bins), (), blocks)


def channel_spectra_backward(slope: Tensor, blocks: Tensor, size: int, bins: int) -> list[Tensor]:
    return [_to_signals(slope, 1 / _occurrences(blocks, size, bins), size, blocks.shape[-1])]


def channel_signals(spectra: Tensor, gains: Tensor, size: int, length: int) -> Any:
    if fourier.plan(size) is None:
        return NotImplemented
    unread = None if gains.requires_grad else spectra
    return Kept(_to_signals(spectra, gains, size, length), (), unread)


def channel_signals_backward(
    slope: Tensor, spectra: Tensor, gains: Tensor, size: int, _: int
) -> list[Tensor]:
    weights, width = _occurrences(gains, size, gains.shape[-1]), spectra.shape[-1]
    if not gains.requires_grad:
        return [_to_spectra(slope, weights * gains, size, width)]
    filtered = _to_spectra(slope, weights, size, width)
    by_gain = (filtered * spectra.conj()).real.sum((0, 2))[:, : gains.shape[-1]]
    filtered[..., : gains.shape[-1]] *= gains[:, None]
    return [filtered, by_gain.sum_to_size(gains.shape)]


def _occurrences(like: Tensor, size: int, bins: int) -> Tensor:
    """(1, bin): 2 for the bins that have a mirror image, and 1 for 0 Hz and Nyquist."""
    counts = like.new_ones(1, bins)
    counts[:, 1 : (size + 1) // 2] = 2
    return counts


def _to_spectra(signals: Tensor, gains: Tensor, size: int, width: int) -> Tensor:
    """Bins beyond the last gain, up to `width`, are zero."""
    make = empty if width == gains.shape[-1] else signals.new_zeros
    parts = make(*signals.shape[:-1], 2 * width)
    _run(signals, parts, gains, size, True)
    return torch.view_as_complex(parts.view(*signals.shape[:-1], width, 2))


def _to_signals(spectra: Tensor, gains: Tensor, size: int, length: int) -> Tensor:
    signals = empty(*spectra.shape[:-1], length)
    _run(signals, torch.view_as_real(spectra.resolve_conj()).flatten(-2), gains, size, False)
    return signals


def _run(signals: Tensor, spectra: Tensor, gains: Tensor, size: int, analyse: bool) -> None:
    items, channels, blocks, length = signals.shape
    sizes = channels, blocks, length, spectra.shape[-1], gains.shape[-1]
    stride = gains.shape[-1] if len(gains) > 1 else 0
    flat = (x.contiguous().view(-1) for x in (signals, spectra, gains))
    jobs = items * -(-channels // WIDTH) * blocks
    run(_real_transforms, jobs, *flat, sizes, stride, analyse, *fourier.plan(size) or ())


@kernel
def _real_transforms(
    start: int,
    stop: int,
    signals: Array,
    spectra: Array,
    gains: Array,
    sizes: tuple[int, ...],
    gain_stride: int,
    analyse: bool,
    places: Array,
    spans: Array,
    twiddles: Array,
) -> None:
    """With `analyse` from `signals` to `spectra`, and otherwise back."""
    channels, blocks, length, width, bins = sizes
    size, groups = len(places), (channels + WIDTH - 1) // WIDTH
    points = scratch(size * WIDTH)
    chunk, weights = scratch(2 * _CHUNK * WIDTH), scratch(_CHUNK * WIDTH)
    for job in range(start, stop):
        channel = job // blocks % groups * WIDTH
        row = (job // (blocks * groups) * channels + channel) * blocks + job % blocks
        rows = min(WIDTH, channels - channel)
        if rows < WIDTH:  # idle lanes share transforms with busy ones
            for index in range(_CHUNK):
                store(chunk, 2 * index * WIDTH, zeros())
                store(chunk, (2 * index + 1) * WIDTH, zeros())
                store(weights, index * WIDTH, zeros())

        if analyse:
            for first in range(0, length, _CHUNK):
                count, at = min(_CHUNK, length - first), row * length + first
                transpose(signals, at, blocks * length, chunk, 0, WIDTH, rows, count)
                for index in range(count):
                    store(points, places[first + index], load(chunk, index * WIDTH))
            for index in range(length, size):
                store(points, places[index], zeros())
            fourier.transform(points, spans, twiddles)
        else:
            for index in range(size):
                store(points, index * WIDTH, zeros())

        for first in range(0, bins, _CHUNK):
            count, at = min(_CHUNK, bins - first), row * width + 2 * first
            gain = channel * gain_stride + first
            transpose(gains, gain, gain_stride, weights, 0, WIDTH, rows, count)
            if not analyse:
                transpose(spectra, at, blocks * width, chunk, 0, WIDTH, rows, 2 * count)
            for index in range(count):
                own, weight = first + index, load(weights, index * WIDTH)
                mirror, pair = size - own if own else 0, 2 * index * WIDTH
                if analyse:
                    a, b = load(points, own * WIDTH) * HALF, load(points, mirror * WIDTH) * HALF
                    store(chunk, pair, (a + b) * weight)
                    store(chunk, pair + WIDTH, times_i(a - b) * weight)
                else:
                    real = load(chunk, pair) * weight
                    imaginary = times_i(load(chunk, pair + WIDTH) * weight)
                    store(points, places[mirror], real - imaginary)
                    store(points, places[own], real if own == mirror else real + imaginary)
            if analyse:
                transpose(chunk, 0, WIDTH, spectra, at, blocks * width, 2 * count, rows)

        if not analyse:
            fourier.transform(points, spans, twiddles)
            transpose(points, 0, WIDTH, signals, row * length, blocks * length, length, rows)
