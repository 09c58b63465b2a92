"""Gammatones by their plain sums, without the zeros that fill half of the formula's matrices."""

import numpy as np
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.frames import FrameGrid
from timbre_torch.ops.cpu.runtime.arithmetic import ZERO, Array, single
from timbre_torch.ops.cpu.runtime.compiling import kernel
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.filters.gammatone import GammatoneBank, Group, groups_of
from timbre_torch.ops.running.tables import cached_tables

# A job has so many frames, which is as many sums as the registers hold.
_FRAMES = 6
_LANES = 8


def gammatone_power(
    signal: Tensor, _: Tensor | None, bank: GammatoneBank, grid: FrameGrid
) -> Tensor:
    groups, hop = groups_of(bank.nominal_centers, grid), grid.period
    tables = cached_tables(_weights, signal, bank.centers, bank.widths, groups, grid.sample_rate)
    count, longest = grid.count(signal.shape[-1]), max(table.shape[-1] for table in tables)
    jobs = -(-count // _FRAMES)
    padded = F.pad(signal, (longest - 1 + hop // 2, max(jobs * _FRAMES * hop - signal.shape[1], 0)))
    powers = signal.new_zeros(len(signal), jobs * _FRAMES, len(bank.centers))
    for group, weights in zip(groups, tables, strict=True):
        offsets = group.offsets(hop, signal.device) + (longest - weights.shape[-1])
        run(add_powers, len(signal) * jobs, padded, weights, offsets, hop, group.start, powers)
    return powers[:, :count]


def _weights(
    _: Tensor, centers: Tensor, widths: Tensor, groups: tuple[Group, ...], rate: float
) -> list[Tensor]:
    """Led by zeros up to a whole number of vectors."""
    return [
        F.pad(group.weights(centers, widths, rate), (-group.taps % _LANES, 0)) for group in groups
    ]


@kernel
def add_powers(
    start: int,
    stop: int,
    signal: Array,
    weights: Array,
    offsets: Array,
    hop: int,
    first_band: int,
    powers: Array,
) -> None:
    jobs, scale = powers.shape[1] // _FRAMES, single(1 / len(offsets))
    step, taps = np.uint64(hop), np.uint64(weights.shape[2])
    for job in range(start, stop):
        item, frame = job // jobs, job % jobs * _FRAMES
        for band in range(len(weights)):
            column = first_band + band
            for offset in offsets:
                t0 = np.uint64(frame * hop + offset)
                t1, t2 = t0 + step, t0 + step + step
                t3, t4, t5 = t2 + step, t2 + step + step, t2 + step + step + step
                a0 = a1 = a2 = a3 = a4 = a5 = b0 = b1 = b2 = b3 = b4 = b5 = ZERO
                for k in range(taps):
                    real, imaginary = weights[band, 0, k], weights[band, 1, k]
                    x0, x1, x2 = signal[item, t0 + k], signal[item, t1 + k], signal[item, t2 + k]
                    x3, x4, x5 = signal[item, t3 + k], signal[item, t4 + k], signal[item, t5 + k]
                    a0, b0 = a0 + real * x0, b0 + imaginary * x0
                    a1, b1 = a1 + real * x1, b1 + imaginary * x1
                    a2, b2 = a2 + real * x2, b2 + imaginary * x2
                    a3, b3 = a3 + real * x3, b3 + imaginary * x3
                    a4, b4 = a4 + real * x4, b4 + imaginary * x4
                    a5, b5 = a5 + real * x5, b5 + imaginary * x5
                powers[item, frame, column] += scale * (a0 * a0 + b0 * b0)
                powers[item, frame + 1, column] += scale * (a1 * a1 + b1 * b1)
                powers[item, frame + 2, column] += scale * (a2 * a2 + b2 * b2)
                powers[item, frame + 3, column] += scale * (a3 * a3 + b3 * b3)
                powers[item, frame + 4, column] += scale * (a4 * a4 + b4 * b4)
                powers[item, frame + 5, column] += scale * (a5 * a5 + b5 * b5)
