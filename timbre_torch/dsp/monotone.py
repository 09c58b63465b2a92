"""A smooth curve through rising points that itself never falls."""

import torch
from torch import Tensor

from timbre_torch.dsp.arithmetic import nonzero, smooth_step

# The slope of asinh squares its argument, which must not overflow float32.
_FARTHEST = 1e18


def rising_curve(x: Tensor, knots: Tensor, heights: Tensor, tail_growth: float) -> Tensor:
    """Read one curve a column at `x` (..., column). It has two continuous derivatives.

    `knots` and `heights` are (column, knot); a column with fewer repeats its last. Between knots
    the curve is a quintic. Outside them it goes on as ``tail_growth * asinh``.
    """
    widths, rises = knots.diff(), heights.diff()
    slopes = _slopes(rises / nonzero(widths))
    is_below, is_above = x < knots[:, 0], x > knots[:, -1]
    # A clamp would not pass on the whole gradient at the outer knots themselves.
    inside = torch.where(is_below, knots[:, 0], torch.where(is_above, knots[:, -1], x))
    piece = (inside.unsqueeze(-1) > knots[:, 1:-1]).sum(-1)
    piece = piece + widths.shape[1] * torch.arange(knots.shape[0], device=x.device)
    pieces = torch.stack(
        [knots[:, :-1], widths, heights[:, :-1], rises, slopes[:, :-1], slopes[:, 1:]], -1
    )
    left, width, height, rise, first, last = pieces.flatten(0, 1)[piece].unbind(-1)

    t = (inside - left) / nonzero(width)
    bends = first * width * _leaving(t) - last * width * _leaving(1 - t)
    beyond = (x - inside) * torch.where(is_below, first, last) / tail_growth
    tail = tail_growth * beyond.clamp(-_FARTHEST, _FARTHEST).asinh()
    return height + rise * smooth_step(t) + bends + tail


def _slopes(secants: Tensor) -> Tensor:
    """At the knots. A harmonic mean is at most twice either secant, so no quintic can fall."""
    before = torch.cat([secants[:, :1], secants], -1)
    after = torch.cat([secants, secants[:, -1:]], -1)
    after = torch.where(after > 0, after, before)
    return 2 * before * (after / torch.where(after > 0, before + after, 1))


def _leaving(t: Tensor) -> Tensor:
    """The quintic with slope 1 at 0, whose other values, slopes and bends at 0 and 1 are zero."""
    return t * (1 - t) ** 3 * (1 + 3 * t)
