"""Spectrograms, a few frames at a time, so that frames and spectra stay in the cache."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from timbre_torch.dsp import arithmetic
from timbre_torch.ops.basic import fourier
from timbre_torch.ops.cpu.runtime.arithmetic import HALF, ONE, TWO, ZERO, Array, single
from timbre_torch.ops.cpu.runtime.compiling import inline, kernel
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.spectra.stft import STFT

_TINY = single(arithmetic.TINY)
# Smaller tiles would pay more for planning their FFTs than they save.
_TILE_SAMPLES, _TILE_FRAMES = 1 << 19, 64


def spectrogram(signal: Tensor, stft: STFT, power: bool, bins: int) -> Any:
    if signal.is_complex() or stft.window.requires_grad or len(stft.window) > stft.size:
        return NotImplemented
    result = signal.new_empty(len(signal) * stft.frame_count, bins)
    for rows, parts in _spectra(signal, stft):
        run(take_moduli, len(parts), parts, bool(power), result[rows])
    return result.view(len(signal), -1, bins)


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
    run(take_moduli, len(parts), parts, True, result.flatten(0, -2))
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
def take_moduli(start: int, stop: int, parts: Array, power: bool, result: Array) -> None:
    for row in range(start, stop):
        source, target = parts[row], result[row]
        for k in range(len(target)):
            squared = source[2 * k] * source[2 * k] + source[2 * k + 1] * source[2 * k + 1]
            target[k] = squared if power else np.sqrt(squared)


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
