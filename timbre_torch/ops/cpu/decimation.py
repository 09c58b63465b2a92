"""Means under splines, a channel at a time."""

import numpy as np
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.ops.cpu.runtime.arithmetic import Array
from timbre_torch.ops.cpu.runtime.compiling import kernel
from timbre_torch.ops.cpu.runtime.lanes import WIDTH, load, side_sum, store, swapped, zeros
from timbre_torch.ops.cpu.runtime.memory import empty
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.envelopes.decimation import ORDER, spline_pieces


def spline_average(signal: Tensor, hop: int) -> Tensor:
    items, channels, length = signal.shape
    means = empty(items, channels, -(-length // hop) + ORDER - 1)
    window = F.pad(spline_pieces(hop, signal).flip(0).flatten(), (0, WIDTH))
    run(_means, items * channels, signal.flatten(0, 1), hop, window, means.flatten(0, 1))
    return means


def spline_average_backward(slope: Tensor, signal: Tensor, hop: int) -> list[Tensor]:
    result, pieces = empty(*signal.shape), F.pad(spline_pieces(hop, slope), (0, WIDTH))
    rows = slope.flatten(0, 1)
    run(_spread, len(rows), rows, hop, pieces, result.flatten(0, 1))
    return [result]


@kernel
def _means(start: int, stop: int, signal: Array, hop: int, window: Array, means: Array) -> None:
    length, count = signal.shape[1], means.shape[1]
    padded = np.zeros((count + ORDER) * hop + WIDTH, np.float32)
    line = padded[(ORDER - 1) * hop :]
    for row in range(start, stop):
        source, out = signal[row], means[row]
        for t in range(length):
            line[t] = source[t]
        for frame in range(count):
            sums = zeros()
            for lag in range(0, ORDER * hop, WIDTH):
                sums = sums + load(padded, frame * hop + lag) * load(window, lag)
            out[frame] = side_sum(sums + swapped(sums))


@kernel
def _spread(start: int, stop: int, slope: Array, hop: int, pieces: Array, result: Array) -> None:
    length = result.shape[1]
    line = np.zeros(length + hop + WIDTH, np.float32)
    for row in range(start, stop):
        source, out = slope[row], result[row]
        for block in range(len(source) - ORDER + 1):
            for lag in range(0, hop, WIDTH):
                sums = zeros()
                for later in range(ORDER):
                    sums = sums + load(pieces[later], lag) * source[block + later]
                store(line, block * hop + lag, sums)
        for t in range(length):
            out[t] = line[t]
