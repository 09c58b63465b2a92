"""Spectrograms, eight frames at a time, so that frames and spectra never leave the cache."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp import arithmetic
from timbre_torch.ops.basic import fourier
from timbre_torch.ops.cpu.runtime import fourier as lane_fourier
from timbre_torch.ops.cpu.runtime.arithmetic import HALF, ONE, TWO, ZERO, Array, single
from timbre_torch.ops.cpu.runtime.compiling import inline, kernel
from timbre_torch.ops.cpu.runtime.lanes import (
    SIDE,
    WIDTH,
    load,
    load_complex,
    rotated,
    scratch,
    store,
    store_side,
    swapped,
    transpose,
    zeros,
)
from timbre_torch.ops.cpu.runtime.memory import empty
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.spectra.stft import STFT

_TINY = single(arithmetic.TINY)
_CHUNK = 256  # samples that are transposed at once
_CONJUGATE = np.repeat(np.array([1, -1], np.float32), SIDE)
# In the backward pass, smaller tiles would pay more for planning FFTs than they save.
_TILE_SAMPLES, _TILE_FRAMES = 1 << 19, 64


def spectrogram(signal: Tensor, stft: STFT, power: bool, bins: int) -> Any:
    if signal.is_complex() or stft.window.requires_grad or len(stft.window) > stft.size:
        return NotImplemented
    plan = None if stft.size % 2 else lane_fourier.plan(stft.size // 2)
    if plan is None:
        return NotImplemented
    # The kernel checks no index, so whole groups of frames must lie inside the signal.
    groups, window = -(-stft.frame_count // SIDE), F.pad(stft.window / 2, (0, len(stft.window) % 2))
    span = (groups * SIDE - 1) * stft.hop + len(window)
    padded = F.pad(signal, (stft.lead, max(span - stft.lead - signal.shape[1], 0)))
    result = empty(len(signal), stft.frame_count, bins)
    tables = _CONJUGATE, _turns(stft.size), *plan
    run(
        transform_frames,
        len(signal) * groups,
        padded,
        window,
        stft.hop,
        bool(power),
        result,
        *tables,
    )
    return result


@lru_cache(maxsize=16)
def _turns(size: int) -> Array:
    """The factors that join the spectra of the even and the odd samples."""
    turns = -1j * np.exp(2j * np.pi * np.arange(size // 4 + 1) / size)
    return turns.astype(np.complex64).view(np.float32)


def spectrogram_backward(
    slopes: Tensor, signal: Tensor, stft: STFT, power: bool, bins: int
) -> list[Tensor]:
    """The spectra are taken again, which costs less than keeping them."""
    slopes, gradient = slopes.reshape(-1, bins), signal.new_zeros(signal.shape)
    for rows, parts in _spectra(signal, stft):
        run(weigh_bins, len(parts), parts, bool(power), stft.size, slopes[rows])
        frames = fourier.irfft(torch.view_as_complex(parts.view(len(parts), -1, 2)), stft.size)
        # Frames overlap, so this is one job.
        run(add_frames, 1, frames, stft.window, rows.start, *_grid(stft), gradient)
    return [gradient]


def squared_modulus(signal: Tensor) -> Any:
    if signal.ndim < 2 or not signal.is_contiguous():
        return NotImplemented
    parts = torch.view_as_real(signal.resolve_conj()).flatten(-2).flatten(0, -2)
    result = parts.new_empty(signal.shape)
    run(square_moduli, len(parts), parts, result.flatten(0, -2))
    return result


def _grid(stft: STFT) -> tuple[int, int, int]:
    return stft.frame_count, stft.hop, stft.lead


def _spectra(signal: Tensor, stft: STFT) -> Iterator[tuple[slice, Tensor]]:
    """Runs of all items' frames, and their spectra (frame, bin x part)."""
    signal, count = signal.contiguous(), len(signal) * stft.frame_count
    step = max(_TILE_FRAMES, _TILE_SAMPLES // stft.size)
    room = signal.new_zeros(min(step, count), stft.size)
    for first in range(0, count, step):
        frames = room[: count - first]
        run(cut_frames, len(frames), signal, stft.window, first, *_grid(stft), frames)
        spectra = torch.view_as_real(torch.fft.rfft(frames))
        yield slice(first, first + len(frames)), spectra.flatten(1).contiguous()


@kernel
def transform_frames(
    start: int,
    stop: int,
    signal: Array,
    window: Array,
    hop: int,
    power: bool,
    result: Array,
    conjugate: Array,
    turns: Array,
    places: Array,
    spans: Array,
    twiddles: Array,
) -> None:
    """The two parts of a signal are even and odd samples, since frames must share no noise."""
    _, count, bins = result.shape
    half, groups = len(places), (count + SIDE - 1) // SIDE
    points, squares = scratch(half * WIDTH), scratch((half + 1) * SIDE)
    chunk, signs = scratch(_CHUNK * SIDE), load(conjugate, 0)
    for job in range(start, stop):
        item, frame = job // groups, job % groups * SIDE
        for first in range(0, len(window), _CHUNK):
            samples, at = min(_CHUNK, len(window) - first), item * signal.shape[1] + frame * hop
            transpose(signal[0], at + first, hop, chunk, 0, SIDE, SIDE, samples)
            for k in range(0, samples, 2):
                pair = load(chunk, k * SIDE) * load_complex(window, first + k)
                store(points, places[(first + k) >> 1], pair)
        for k in range(len(window) >> 1, half):
            store(points, places[k], zeros())
        lane_fourier.transform(points, spans, twiddles)

        for k in range(half // 2 + 1):
            own, mirror = load(points, k * WIDTH), load(points, (half - k if k else 0) * WIDTH)
            even, odd = own + mirror * signs, rotated(own - mirror * signs, turns, 2 * k)
            low, high = (even + odd) * (even + odd), (even - odd) * (even - odd)
            store_side(squares, k * SIDE, low + swapped(low))
            store_side(squares, (half - k) * SIDE, high + swapped(high))
        if not power:
            for k in range(bins * SIDE):
                squares[k] = np.sqrt(squares[k])
        rows = min(SIDE, count - frame)
        transpose(squares, 0, SIDE, result[item, frame], 0, bins, bins, rows)


@inline
def _overlap(begin: int, width: int, length: int) -> tuple[int, int]:
    """The part of a frame that lies inside the signal."""
    low = min(max(-begin, 0), width)
    return low, max(min(length - begin, width), low)


@kernel
def cut_frames(
    start: int,
    stop: int,
    signal: Array,
    window: Array,
    first: int,
    count: int,
    hop: int,
    lead: int,
    frames: Array,
) -> None:
    for row in range(start, stop):
        begin = (first + row) % count * hop - lead
        low, high = _overlap(begin, len(window), signal.shape[1])
        source = signal[(first + row) // count, begin + low : begin + high]
        weights, target = window[low:high], frames[row, low:high]
        if high - low < len(window):
            for k in range(len(window)):
                frames[row, k] = ZERO
        for k in range(high - low):
            target[k] = source[k] * weights[k]


@kernel
def add_frames(
    start: int,
    stop: int,
    frames: Array,
    window: Array,
    first: int,
    count: int,
    hop: int,
    lead: int,
    signal: Array,
) -> None:
    for row in range(start * len(frames), stop * len(frames)):
        begin = (first + row) % count * hop - lead
        low, high = _overlap(begin, len(window), signal.shape[1])
        target = signal[(first + row) // count, begin + low : begin + high]
        weights, source = window[low:high], frames[row, low:high]
        for k in range(high - low):
            target[k] += source[k] * weights[k]


@kernel
def square_moduli(start: int, stop: int, parts: Array, result: Array) -> None:
    for row in range(start, stop):
        source, target = parts[row], result[row]
        for k in range(len(target)):
            target[k] = source[2 * k] * source[2 * k] + source[2 * k + 1] * source[2 * k + 1]


@kernel
def weigh_bins(start: int, stop: int, parts: Array, power: bool, size: int, slopes: Array) -> None:
    """Turn spectra into those of the frames' gradients."""
    bins = slopes.shape[1]
    for row in range(start, stop):
        spectrum, slope = parts[row], slopes[row]
        for k in range(bins):
            real, imaginary = spectrum[2 * k], spectrum[2 * k + 1]
            squared = real * real + imaginary * imaginary
            inverse = ZERO if squared <= _TINY else HALF / np.sqrt(squared)
            gain = slope[k] * (ONE if power else inverse)
            spectrum[2 * k], spectrum[2 * k + 1] = real * gain, imaginary * gain
        for k in range(2 * bins, len(spectrum)):
            spectrum[k] = ZERO
        # The inverse FFT counts all other bins twice.
        spectrum[0] *= TWO
        if size % 2 == 0:
            spectrum[size] *= TWO
