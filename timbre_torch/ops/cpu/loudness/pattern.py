"""The pattern of specific loudness, drawn line by line."""

from typing import Any

import numpy as np
from torch import Tensor

from timbre_torch.ops.cpu.runtime.arithmetic import HALF, ZERO, Array, Scalar, at_least
from timbre_torch.ops.cpu.runtime.compiling import inline, kernel
from timbre_torch.ops.cpu.runtime.memory import empty
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.loudness.pattern import Slopes


def loudness_pattern(core: Tensor, slopes: Slopes, every: int) -> tuple[Tensor, Tensor]:
    items, _, frames = core.shape
    shape = (-(-frames // every), len(slopes.places)) if every else (0, 0)
    area, points = empty(items, frames), empty(items, *shape)
    run(_draw, items * frames, core, *_tables(slopes), every, area, points)
    return area, points.mT


def loudness_pattern_backward(
    of: tuple[Tensor, Tensor], core: Tensor, slopes: Slopes, every: int
) -> list[Tensor]:
    gradient = empty(*core.shape)
    run(_gradient, of[0].numel(), core, *_tables(slopes), every, of[0], of[1].mT, gradient)
    return [gradient]


def _tables(slopes: Slopes) -> tuple[object, ...]:
    return *slopes[:-1], np.searchsorted(slopes.bands.numpy(), np.arange(len(slopes.widths) + 1))


@inline
def _step_of(height: Scalar, step: int, heights: Array) -> int:
    """The step that a height lies on, looking from `step` on."""
    while step > 0 and height <= heights[step]:
        step -= 1
    while step < len(heights) - 2 and height > heights[step + 1]:
        step += 1
    return step


@inline
def _fall(
    height: Scalar, step: int, level: Scalar, room: Scalar, heights: Array, steepness: Array
) -> Any:
    """Down a slope for `room` Bark, or to `level`: the height, step, area and room that is left."""
    area = ZERO
    while height > level and room > ZERO:
        foot = at_least(heights[step], level)
        length = (height - foot) / steepness[step]
        if length > room:
            foot, length = at_least(height - room * steepness[step], foot), room
        elif foot > level:
            step -= 1
        area, room, height = area + HALF * (height + foot) * length, room - length, foot
    return at_least(level, height), step, area + level * room, room


@kernel
def _draw(
    start: int,
    stop: int,
    core: Array,
    heights: Array,
    steepness: Array,
    widths: Array,
    places: Array,
    firsts: Array,
    every: int,
    areas: Array,
    points: Array,
) -> None:
    for job in range(start, stop):
        item, frame = job // core.shape[2], job % core.shape[2]
        is_drawn = every > 0 and frame % every == 0
        height, step, total = ZERO, 0, ZERO
        for band in range(len(widths)):
            level = core[item, band, frame]
            if not height > level:
                height, total = level, total + level * widths[band]
                if is_drawn:
                    for point in range(firsts[band], firsts[band + 1]):
                        points[item, frame // every, point] = level
                continue
            step, row = _step_of(height, step, heights), steepness[band]
            if is_drawn:
                here, on, place = height, step, ZERO
                for point in range(firsts[band], firsts[band + 1]):
                    here, on, _, _ = _fall(here, on, level, places[point] - place, heights, row)
                    points[item, frame // every, point], place = here, places[point]
            height, step, area, _ = _fall(height, step, level, widths[band], heights, row)
            total += area
        areas[item, frame] = total


@kernel
def _gradient(
    start: int,
    stop: int,
    core: Array,
    heights: Array,
    steepness: Array,
    widths: Array,
    places: Array,
    firsts: Array,
    every: int,
    of_areas: Array,
    of_points: Array,
    gradient: Array,
) -> None:
    """A slope belongs to the band that it started from, whose height moves it sideways."""
    for job in range(start, stop):
        item, frame = job // core.shape[2], job % core.shape[2]
        is_drawn, of_area = every > 0 and frame % every == 0, of_areas[item, frame]
        height, step, source, lever = ZERO, 0, 0, ZERO
        for band in range(len(widths)):
            level, row = core[item, band, frame], steepness[band]
            step = _step_of(height, step, heights)
            shift, of_shift, of_level = lever / row[step], ZERO, ZERO
            if is_drawn:
                here, on, place = height, step, ZERO
                for point in range(firsts[band], firsts[band + 1]):
                    here, on, _, _ = _fall(here, on, level, places[point] - place, heights, row)
                    slope, place = of_points[item, frame // every, point], places[point]
                    if here > level:
                        of_shift += slope * row[on]
                    else:
                        of_level += slope
            leaving, step, _, room = _fall(height, step, level, widths[band], heights, row)
            gradient[item, band, frame] = of_level + of_area * room
            of_shift += of_area * at_least(height - leaving, ZERO)
            gradient[item, source, frame] += shift * of_shift
            height, lever = leaving, shift * row[step]
            if not leaving > level:
                source, lever = band, np.float32(1)
