"""Specific loudness along the Bark scale: level in each band, with slopes towards higher ones.

A slope's steepness depends on its height. Its `reach` at a height is the distance in Bark that it
would still run before it met zero, so falling along it only shortens that reach.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.tiles import by_tiles


class Slopes(NamedTuple):
    heights: Tensor
    """(step + 1,): from 0 up, in sone/Bark, where the steepness changes. The last is never met."""
    steepness: Tensor
    """(band, step): in sone/Bark per Bark."""
    widths: Tensor
    """(band,): in Bark."""
    places: Tensor
    """(point,): how far into its band each point of the pattern lies."""
    bands: Tensor
    """(point,): which band that is, ascending."""


@fused("loudness.pattern")
def loudness_pattern(core: Tensor, slopes: Slopes, every: int) -> tuple[Tensor, Tensor]:
    """From core loudness (item, band, frame) to the exact area (item, frame) under the pattern.

    With it comes the pattern (item, point, frame) of `every`-th frame, or of none if that is 0.
    """
    area, entries = _areas(core.mT, slopes=slopes)
    if not every:
        return area, core.new_zeros(core.shape[0], 0, 0)
    frames = torch.arange(0, core.shape[-1], every, device=core.device)
    return area, _points(core.mT[:, frames], entries[:, frames], slopes=slopes).mT


@by_tiles()
def _areas(core: Tensor, *, slopes: Slopes) -> tuple[Tensor, Tensor]:
    """For (item, frame, band). Also the reach with which the pattern enters each band."""
    low, high, runs = slopes.heights[:-1], slopes.heights[1:], 1 / slopes.steepness
    spans, steps = _spans(slopes), high - low
    heights = [torch.zeros_like(core[..., :1])]
    rows = (x.unbind() for x in (runs, *spans.unbind(1), slopes.widths, slopes.steepness))
    for level, run, foot, length, width, steepness in zip(core.split(1, -1), *rows, strict=True):
        reach = (_parts(heights[-1], low, steps) * run).sum(-1, keepdim=True)
        fallen = (_parts(reach - width, foot, length) * steepness).sum(-1, keepdim=True)
        heights.append(torch.where(level >= fallen, level, fallen))

    edges = torch.cat(heights, -1)
    entry, leaving = edges[..., :-1], edges[..., 1:]
    top = _parts(entry[..., None], low, steps)
    bottom = _parts(torch.where(leaving < entry, leaving, entry)[..., None], low, steps)
    # What the slope adds to the level part: a trapezium for each of its steps.
    above = low + (top + bottom) / 2 - core[..., None]
    area = ((top - bottom) * runs * above).sum(-1) + core * slopes.widths
    return area.sum(-1), (top * runs).sum(-1)


@by_tiles()
def _points(core: Tensor, entries: Tensor, *, slopes: Slopes) -> Tensor:
    bands = slopes.bands.long()
    level, reach = core[..., bands], entries[..., bands] - slopes.places
    parts = _parts(reach[..., None], *_spans(slopes)[bands].unbind(1))
    fallen = (parts * slopes.steepness[bands]).sum(-1)
    return torch.where(level >= fallen, level, fallen)


def _spans(slopes: Slopes) -> Tensor:
    """(band, 2, step): the reach at the foot of each step, and how much the step adds."""
    lengths = slopes.heights.diff() / slopes.steepness
    return torch.stack([F.pad(lengths[:, :-1].cumsum(-1), (1, 0)), lengths], 1)


def _parts(values: Tensor, starts: Tensor, sizes: Tensor) -> Tensor:
    """How much of a value (..., 1) lies within each step."""
    return torch.minimum((values - starts).relu(), sizes)
