"""What the page and the figure both draw: marks, arrows, names and branches."""

import re
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy

from timbre_torch.cli.spaces import captions
from timbre_torch.cli.spaces.captions import Caption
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


class Mark(NamedTuple):
    colour: str
    shape: str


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

    @property
    def leaders(self) -> list[Array]:
        return [one.leader for one in (*self.names, *self.descriptors) if one.leader is not None]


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

    names = [short_name(sound, 15) for sound in space.sounds if len(places) <= MOST_NAMED]
    arrows = np.array([((0.5, 0.5), tip) for tip in tips]).reshape(-1, 2, 2)
    texts = captions.place(titles + names, np.vstack([arrows[:, 1], places[: len(names)]]), arrows)
    return Map(axes, corner, side, places, tips, texts[: len(tips)], texts[len(tips) :])
