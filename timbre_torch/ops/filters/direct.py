"""Filter and decimate by the plain sum, for filters that are short beside the hop.

Such a filter skips most of the signal in time, but spans most of the spectrum.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import padding_weights
from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.ops.basic.cutting import cut, pieces_for, truncate
from timbre_torch.ops.basic.elementwise import squared_modulus
from timbre_torch.ops.running.tables import cached_tables
from timbre_torch.ops.running.tiles import by_items, by_tiles


class ShortFilters(NamedTuple):
    """A bank, described in time."""

    response: Callable[..., Tensor]
    """Maps delays in samples (...) and `parameters` to complex taps (..., filter). Frames between
    samples get delays that are not whole."""
    parameters: tuple[object, ...]
    reach: int
    """The taps are zero beyond so many samples either way."""


def short_filter_bank(
    signal: Tensor, lengths: Tensor | None, filters: ShortFilters, grid: FrameGrid, power: bool
) -> Tensor:
    """Real (item, time) to complex (item, filter, frame), or with `power` to squared moduli."""
    kernels = cached_tables(_kernels, signal, filters, grid.period, grid.phases)
    output = _filter(signal, kernels=kernels, grid=grid, power=power)
    return output if lengths is None else output * padding_weights(output.real, grid.count(lengths))


def _kernels(like: Tensor, filters: ShortFilters, period: int, phases: int) -> list[Tensor]:
    """For each frame of a period, a matrix (tap, filter x part)."""
    fractions = (torch.arange(phases, device=like.device) * period % phases).to(like.dtype) / phases
    reach = filters.reach
    delays = torch.arange(reach, -reach - 1, -1, dtype=like.dtype, device=like.device)
    taps = filters.response(delays + fractions[:, None], *filters.parameters)
    return list(torch.view_as_real(taps).flatten(-2).unbind())


@by_items()
def _filter(signal: Tensor, *, kernels: list[Tensor], grid: FrameGrid, power: bool) -> Tensor:
    frames, width = grid.count(signal.shape[-1]), kernels[0].shape[0]
    starts = [phase * grid.period // grid.phases for phase in range(grid.phases)]
    spans = cut(
        signal, starts[-1] + width, grid.period, width // 2, pieces_for(frames, grid.phases)
    )
    return truncate(_sums(spans, starts, kernels, power).flatten(1, 2), frames, 1).mT


@by_tiles()
def _sums(spans: Tensor, starts: list[int], kernels: list[Tensor], power: bool) -> Tensor:
    sums = [
        matmul(spans.narrow(-1, start, kernel.shape[0]).contiguous(), kernel)
        for start, kernel in zip(starts, kernels, strict=True)
    ]
    output = torch.view_as_complex(torch.stack(sums, dim=2).unflatten(-1, (-1, 2)))
    return squared_modulus(output) if power else output
