"""Filter and decimate by the plain sum, for filters that are short beside the hop.

Such a filter skips most of the signal in time, but spans most of the spectrum.
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import padding_weights
from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.ops.basic.cutting import cut, first, pieces_for
from timbre_torch.ops.filters.plan import Pointwise
from timbre_torch.ops.running.tables import TableCache, kept
from timbre_torch.ops.running.tiles import map_items, map_tiles


def filter_directly(
    impulse_response: Callable[[Tensor], Tensor],
    reach: float,
    grid: FrameGrid,
    signal: Tensor,
    lengths: Tensor | None,
    then: Pointwise | None = None,
    cache: TableCache | None = None,
) -> Tensor:
    """Real (item, time) to complex (item, filter, frame), or to `then` of that.

    `impulse_response` maps delays in samples (...) to complex taps (..., filter), which are zero
    beyond `reach` samples either way. Frames between samples get delays that are not whole.
    """
    period, phases, half = grid.period, grid.phases, math.ceil(reach)
    frames, width = grid.count(signal.shape[-1]), 2 * half + 1

    def build() -> list[Tensor]:
        fractions = torch.arange(phases, device=signal.device) * period % phases
        delays = torch.arange(half, -half - 1, -1, dtype=signal.dtype, device=signal.device)
        taps = impulse_response(delays + fractions[:, None].to(signal.dtype) / phases)
        return list(torch.view_as_real(taps).flatten(-2).unbind())

    kernels: Sequence[Tensor] = kept(cache, ("taps", half), signal, build)
    starts = [phase * period // phases for phase in range(phases)]

    def filtered(spans: Tensor) -> Tensor:
        sums = [
            matmul(spans.narrow(-1, start, width).contiguous(), kernel)
            for start, kernel in zip(starts, kernels, strict=True)
        ]
        output = torch.view_as_complex(torch.stack(sums, dim=2).unflatten(-1, (-1, 2)))
        return output if then is None else then(output)

    def whole(items: Tensor) -> Tensor:
        spans = cut(items, starts[-1] + width, period, half, pieces_for(frames, phases))
        return first(map_tiles(filtered, spans).flatten(1, 2), frames, 1).mT

    output = map_items(whole, signal)
    return output if lengths is None else output * padding_weights(output.real, grid.count(lengths))
