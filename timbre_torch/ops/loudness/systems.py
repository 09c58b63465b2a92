"""Recursive linear filters as matrix products, with no loop over time.

Within a block the output is a convolution plus the ringing of the state at its start. The states
come from a fixed number of doublings, each of which looks twice as many blocks back.
"""

from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.precision import Array
from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.ops.basic.cutting import in_blocks, truncate

_BLOCK = 96


class System(NamedTuple):
    """One filter for each band, in blocks."""

    response: Tensor
    """(band, sample): the start of the impulse response."""
    to_state: Tensor
    """(band, sample, state): what each sample of a block leaves in the state at its end."""
    from_state: Tensor
    """(band, state, sample): what the state at a block's start adds to its output."""
    leaps: Tensor
    """(doubling, band, state, state): what becomes of a state in 1, 2, 4 and so on blocks."""


def system_tables(step: Array, doublings: int) -> tuple[Array, Array, Array, Array]:
    """The fields of a `System` that remembers ``2 ** doublings`` blocks.

    ``(*state, input) @ step[band]`` is ``(*next state, output)``.
    """
    carry, feed, read = step[:, :-1, :-1], step[:, -1:, :-1], step[:, :-1, -1:]
    powers = [np.linalg.matrix_power(carry, n) for n in range(_BLOCK)]
    response = [step[:, -1:, -1:], *(feed @ power @ read for power in powers[:-1])]
    return (
        np.concatenate(response, -1)[:, 0],
        np.concatenate([feed @ power for power in reversed(powers)], 1),
        np.concatenate([power @ read for power in powers], -1),
        np.stack([np.linalg.matrix_power(carry, _BLOCK << n) for n in range(doublings)]),
    )


def filter_recursively(signal: Tensor, system: System, every: int = 1) -> Tensor:
    """(item, band or 1, time) to (item, band, time), of which only `every`-th sample is kept."""
    blocks, samples = in_blocks(signal, _BLOCK), torch.arange(_BLOCK, device=signal.device)
    states = delayed(matmul(blocks, system.to_state), 1, -2)
    for doubling, leap in enumerate(system.leaps.unbind()):
        states = states + matmul(delayed(states, 1 << doubling, -2), leap)
    delays = samples[::every] - samples[:, None]
    within = matmul(blocks, system.response[:, delays.clamp_min(0)] * (delays >= 0))
    output = within + matmul(states, system.from_state[..., ::every])
    return truncate(output.flatten(-2), (signal.shape[-1] + every - 1) // every)


def delayed(values: Tensor, steps: int, dim: int = -1) -> Tensor:
    """Later by so many steps along an axis that is counted from the end. Zeros come first."""
    padded = F.pad(values, (0, 0) * (-1 - dim) + (steps, 0))
    return truncate(padded, values.shape[dim], dim)
