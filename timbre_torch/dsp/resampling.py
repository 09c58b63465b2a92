"""Curves over time, moved from one grid of frames to another."""

from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.core.analyser import Curves
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import lengths_of, zero_padding
from timbre_torch.dsp.arithmetic import nonzero, smooth_step

# A Hann window that reaches so many new frames each way has its first null at half their rate.
_HANN_REACH = 2
# Pitches are one note up to the first ratio, which spans a wide vibrato, and two from the second.
_SAME_NOTE, _OTHER_NOTE = 2 ** (1.5 / 12), 2 ** (3 / 12)


class _Taps(NamedTuple):
    """The old frames that each new one reads."""

    indices: Tensor
    """(item, frame, tap)."""
    weights: Tensor
    """(item, frame, tap), not yet adding up to 1."""
    nearest: Tensor
    """(item, frame, 1): the index of the closest."""


def resample(curves: Curves, grid: FrameGrid, length: int, lengths: Tensor | None) -> Tensor:
    """The curves of a batch of `length` samples, as (item, curve, frame) on `grid`.

    Faster curves are averaged under a Hann window, and slower ones joined by straight lines. No
    weight is negative, so values stay in their range. Only an item's own frames count.
    """
    counts = lengths_of(curves.values, curves.grid.count(lengths))
    taps = _taps(curves, grid, grid.count(length), counts)
    values, weights = _read(curves.values, taps.indices), taps.weights[:, None]
    if curves.weights is not None:
        weights = weights * _read(curves.weights[:, None], taps.indices)
    if curves.is_pitch:
        weights = weights * _same_note(values, _read(curves.values, taps.nearest))
    means = (weights / nonzero(weights.sum(-1, keepdim=True)) * values).sum(-1)
    return zero_padding(means, grid.count(lengths))


def _taps(curves: Curves, grid: FrameGrid, frames: int, counts: Tensor) -> _Taps:
    # Time is counted in whole ticks. In float32, frames would drift in a long recording.
    old, device = curves.grid, counts.device
    old_hop, new_hop = old.period * grid.phases, grid.period * old.phases
    ticks = torch.arange(frames, device=device) * new_hop - curves.delay * old.phases * grid.phases
    last = (counts - 1)[:, None, None]
    ticks = torch.minimum(ticks.clamp_min(0)[:, None], last * old_hop)

    is_faster = old_hop < new_hop
    reach = _HANN_REACH * new_hop if is_faster else old_hop
    steps = -(-reach // old_hop)
    indices = ticks // old_hop + torch.arange(1 - steps, steps + 1, device=device)
    distances = ((indices * old_hop - ticks).abs().to(curves.values.dtype) / reach).clamp_max(1)
    window = (1 + torch.cos(torch.pi * distances)) if is_faster else 1 - distances
    inside = torch.minimum(indices.clamp_min(0), last)
    return _Taps(inside, window * (inside == indices), (2 * ticks + old_hop) // (2 * old_hop))


def _read(values: Tensor, indices: Tensor) -> Tensor:
    """(item, curve, frame) at (item, new frame, tap), as (item, curve, new frame, tap)."""
    flat = indices.flatten(1)[:, None].expand(-1, values.shape[1], -1)
    return values.gather(-1, flat).reshape(*values.shape[:2], *indices.shape[1:])


def _same_note(pitches: Tensor, nearest: Tensor) -> Tensor:
    """1 for pitches near the nearest frame's, and 0 for other notes and where either is 0."""
    ratio = pitches / nonzero(nearest)
    below = smooth_step((ratio - 1 / _OTHER_NOTE) / (1 / _SAME_NOTE - 1 / _OTHER_NOTE))
    return below * smooth_step((_OTHER_NOTE - ratio) / (_OTHER_NOTE - _SAME_NOTE))
