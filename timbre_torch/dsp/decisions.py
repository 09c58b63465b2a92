"""Hard decisions along the last axis, and the interpolation that gives them gradients."""

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import nonzero


def with_gradient(exact: Tensor, stand_in: Tensor) -> Tensor:
    """The value of `exact` and the gradient of `stand_in`."""
    return exact.detach().to(stand_in.dtype) + (stand_in - stand_in.detach())


def indices(like: Tensor) -> Tensor:
    """0, 1, 2 and so on along the last axis of `like`, in its precision."""
    return torch.arange(like.shape[-1], dtype=like.dtype, device=like.device)


def highest_yet(curve: Tensor) -> Tensor:
    """The running maximum, in a form that `vmap` can differentiate."""
    return curve.gather(-1, curve.detach().cummax(-1).indices)


def first_true(flags: Tensor) -> Tensor:
    """The index (..., 1) of the first flag that is set, or 0."""
    return flags.to(torch.uint8).argmax(-1, keepdim=True)


def last_true(flags: Tensor) -> Tensor:
    """The index (..., 1) of the last flag that is set, or 0."""
    return (flags * torch.arange(flags.shape[-1], device=flags.device)).amax(-1, keepdim=True)


def neighbours(values: Tensor, index: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The values before, at and after each index. The end values are held beyond the ends."""
    steps = torch.cat([index - 1, index, index + 1], -1).clamp(0, values.shape[-1] - 1)
    before, at, after = values.gather(-1, steps).chunk(3, -1)
    return before, at, after


def vertex(before: Tensor, at: Tensor, after: Tensor) -> tuple[Tensor, Tensor]:
    """The offset, within half a step, and the height of a parabola's top through three points."""
    slope, bend = (after - before) / 2, 2 * at - before - after
    offset = (slope / nonzero(bend)).clamp(-0.5, 0.5)
    return offset, at + slope * offset / 2


def first_reaching(curve: Tensor, levels: Tensor) -> Tensor:
    """Where a curve (item, time), rising from zero, first meets each of `levels` (item, level).

    Positions are interpolated: the first sample at or above the level is their ceiling.
    """
    index = first_true(curve[:, None] >= levels[..., None]).squeeze(-1)
    at, before = curve.gather(-1, index), F.pad(curve, (1, 0)).gather(-1, index)
    return index - ((at - levels) / nonzero(at - before)).clamp(0, 1)


def last_above(curve: Tensor, level: float) -> Tensor:
    """Where (item, 1) a curve falls through a level for the last time, on its way to zero."""
    index = last_true(curve > level)
    at, after = curve.gather(-1, index), F.pad(curve, (0, 1)).gather(-1, index + 1)
    return index + ((at - level) / nonzero(at - after)).clamp(0, 1)


def between(curve: Tensor, start: Tensor, end: Tensor) -> Tensor:
    """Weights of 1 from position `start` to `end` inclusive, which fall to 0 within a sample."""
    index = indices(curve)
    return (torch.minimum(index - start, end - index) + 1).clamp(0, 1)
