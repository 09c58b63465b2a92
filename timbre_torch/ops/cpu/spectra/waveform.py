"""Sums over frames of the waveform. Frames that overlap are read where they lie, with no copy."""

import numpy as np
import torch
from torch import Tensor

from timbre_torch.ops.cpu.runtime.arithmetic import ONE, ZERO, Array
from timbre_torch.ops.cpu.runtime.compiling import inline, kernel
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.spectra.waveform import LAGS


def lagged_products(frames: Tensor) -> Tensor:
    products = frames.new_empty(*frames.shape[:2], LAGS + 1)
    run(multiply_lags, products[..., 0].numel(), *_in_place(frames), products.flatten(0, 1))
    return products


def lagged_products_backward(slopes: Tensor, frames: Tensor) -> list[Tensor]:
    gradient = frames.new_empty(frames.shape)
    rows = slopes.flatten(0, 1), gradient.flatten(0, 1)
    run(spread_over_lags, len(rows[0]), *_in_place(frames), *rows)
    return [gradient]


def sign_changes(frames: Tensor, means: Tensor) -> Tensor:
    counts = frames.new_empty(frames.shape[:2])
    run(count_changes, counts.numel(), *_in_place(frames), means.flatten(), counts.flatten())
    return counts


def _in_place(frames: Tensor) -> tuple[Tensor, Tensor, int]:
    """The memory under the frames, where each starts in it, and their size."""
    frames = frames.detach() if frames.stride(-1) == 1 else frames.detach().contiguous()
    (items, count, size), (item_step, hop, _) = frames.shape, frames.stride()
    starts = torch.arange(items, device="cpu")[:, None] * item_step
    starts = starts + torch.arange(count, device="cpu") * hop
    span = (items - 1) * item_step + (count - 1) * hop + size
    return frames.as_strided((span,), (1,)), starts.flatten(), size


@inline
def _between_zeros(frame: Array, padded: Array) -> None:
    middle = padded[LAGS:]
    for k in range(LAGS):
        padded[k] = padded[LAGS + len(frame) + k] = ZERO
    for k in range(len(frame)):
        middle[k] = frame[k]


@kernel
def multiply_lags(
    start: int, stop: int, samples: Array, starts: Array, size: int, products: Array
) -> None:
    padded = np.empty(size + 2 * LAGS, np.float32)
    for job in range(start, stop):
        frame = samples[starts[job] : starts[job] + size]
        _between_zeros(frame, padded)
        energy = ZERO
        for k in range(size):
            energy += frame[k] * frame[k]
        products[job, 0] = energy
        # Four lags share each reading of the frame.
        for lag in range(1, LAGS + 1, 4):
            later, first, second, third, fourth = padded[LAGS + lag :], ZERO, ZERO, ZERO, ZERO
            for k in range(size):
                first += frame[k] * later[k]
                second += frame[k] * later[k + 1]
                third += frame[k] * later[k + 2]
                fourth += frame[k] * later[k + 3]
            products[job, lag], products[job, lag + 1] = first, second
            products[job, lag + 2], products[job, lag + 3] = third, fourth


@kernel
def spread_over_lags(
    start: int, stop: int, samples: Array, starts: Array, size: int, slopes: Array, gradient: Array
) -> None:
    """Each sample meets the one a lag before it and the one a lag after it."""
    padded = np.empty(size + 2 * LAGS, np.float32)
    for job in range(start, stop):
        _between_zeros(samples[starts[job] : starts[job] + size], padded)
        total = gradient[job]
        for lag in range(LAGS + 1):
            slope, earlier, later = slopes[job, lag], padded[LAGS - lag :], padded[LAGS + lag :]
            for k in range(size):
                total[k] = slope * (earlier[k] + later[k]) + (total[k] if lag else ZERO)


@kernel
def count_changes(
    start: int, stop: int, samples: Array, starts: Array, size: int, means: Array, counts: Array
) -> None:
    for job in range(start, stop):
        frame, mean, count = samples[starts[job] : starts[job] + size], means[job], ZERO
        for k in range(size - 1):
            now, then = frame[k], frame[k + 1]
            differ = ((now > mean) != (then > mean)) | ((now < mean) != (then < mean))
            count += ONE if differ else ZERO
        counts[job] = count
