"""What the page and the figure both draw: marks, arrows, names and branches."""

import re
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy

from timbre_torch.cli.spaces.listing import Sound
from timbre_torch.cli.spaces.space import Space
from timbre_torch.core.precision import Array
from timbre_torch.corpus.problems import WHOLE

# After Paul Tol's schemes, without the colours that are too pale for a small mark.
_COLOURS = ("#332288", "#cc6677", "#117733", "#ddaa33", "#3399cc", "#882255", "#44aa99", "#aa4499")
_SHAPES = ("circle", "triangle", "square", "diamond", "cross")
MOST_MARKS = len(_COLOURS) * len(_SHAPES)
MOST_NAMED = 30  # sounds on a map
_MARGIN, _LONGEST_ARROW = 1.2, 0.42
_LETTER, _LINE = 0.018, 0.042  # about the size of text, as a share of a map's side


class Mark(NamedTuple):
    colour: str
    shape: str


class Caption(NamedTuple):
    text: str
    centre: Array


class Map(NamedTuple):
    """Two axes at one scale. Positions run from 0 to 1, rightwards and upwards."""

    axes: tuple[int, int]
    corner: Array
    """The coordinates at the position (0, 0)."""
    side: float
    places: Array
    tips: list[Array]
    """Of the arrows, which start in the middle."""
    descriptors: list[Caption]
    names: list[Caption]


def marks(space: Space) -> dict[str, Mark]:
    """By label, in the order of the legend."""

    def natural(label: str) -> list[str]:
        return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", label)]

    labels = sorted(dict.fromkeys(sound.label for sound in space.sounds), key=natural)
    return {
        label: Mark(_COLOURS[at % len(_COLOURS)], _SHAPES[at // len(_COLOURS) % len(_SHAPES)])
        for at, label in enumerate(labels)
    }


def maps(space: Space) -> list[Map]:
    """The first axis against each other one."""
    return [_map(space, (0, axis)) for axis in range(1, space.points.shape[1])]


def short_name(sound: Sound, longest: int) -> str:
    name = PurePosixPath(sound.name).stem if sound.span == WHOLE else sound.name
    return shortened(name, longest)


def shortened(text: str, longest: int) -> str:
    """On one line, and without the control characters that an SVG file may not hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    half = (longest - 1) // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[-half:]}"


def branches(tree: Array) -> tuple[list[int], Array]:
    """The sounds in the tree's order, and each join as four points of (place, height).

    SciPy's `dendrogram` recurses, and a tree of a thousand sounds can be too deep for that.
    """
    order = hierarchy.leaves_list(tree)
    nodes, joins = [(float(place), 0.0) for place in np.argsort(order)], []
    for first, second, height, _ in tree:
        a, b = nodes[int(first)], nodes[int(second)]
        joins.append([a, (a[0], height), (b[0], height), b])
        nodes.append(((a[0] + b[0]) / 2, height))
    return order.tolist(), np.array(joins)


def _map(space: Space, axes: tuple[int, int]) -> Map:
    points, side = space.points[:, axes], _MARGIN * float(np.ptp(space.points, axis=0).max())
    corner = (points.min(0) + points.max(0) - side) / 2
    places = (points - corner) / side
    tips, titles = [], []
    for index in dict.fromkeys(index for axis in axes for index in space.best(axis, 2)):
        r = space.correlations[index, axes]
        # The slopes of a regression on the two axes: the way in which the descriptor rises.
        slopes = r / np.maximum(points.std(0), 1e-6 * side)
        if length := np.linalg.norm(slopes):
            tips.append(0.5 + _LONGEST_ARROW * np.linalg.norm(r) * slopes / length)
            titles.append(shortened(space.descriptors[index].title, 44))

    is_named = len(places) <= MOST_NAMED
    shafts = [0.5 + share * (tip - 0.5) for tip in tips for share in np.linspace(0.1, 0.95, 12)]
    taken = [(point, _LETTER) for point in (*shafts, *(places if is_named else ()))]
    # Names choose first: one that strays would seem to be another sound's.
    names = [
        _caption(short_name(sound, 15), place, np.ones(1), taken)
        for sound, place in zip(space.sounds, places, strict=True)
        if is_named
    ]
    descriptors = [
        _caption(title, tip, np.copysign(np.arange(1, 3.5, 0.5), tip[1] - 0.5), taken)
        for title, tip in zip(titles, tips, strict=True)
    ]
    return Map(axes, corner, side, places, tips, descriptors, names)


def _caption(text: str, anchor: Array, lines: Array, taken: list[tuple[Array, float]]) -> Caption:
    """Beside the anchor, or so many `lines` above or below it.

    It goes where it covers least of the (centre, width) boxes that are `taken`, and joins them.
    """
    width = _LETTER * len(text)
    beside, steps = width / 2 + _LETTER * 1.3, []
    for above in _LINE * lines:
        steps += [(0.0, above), (0, -above), (beside, 0), (-beside, 0)]
        steps += [(across, rise) for rise in (above, -above) for across in (beside, -beside)]
    edge = np.array([width, _LINE]) / 2

    def covered(centre: Array) -> float:
        return sum(
            float(np.prod(np.maximum(edge + np.array([size, _LINE]) / 2 - abs(centre - other), 0)))
            for other, size in taken
        )

    centre = min((np.clip(anchor + step, edge, 1 - edge) for step in steps), key=covered)
    taken.append((centre, width))
    return Caption(text, centre)
