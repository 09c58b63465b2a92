"""Where the texts on a map go. Lengths are fractions of the map's side."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import font_manager
from matplotlib.textpath import text_to_path
from numpy.typing import NDArray

from timbre_torch.core.precision import Array

FONT, TEXT_SIZE, DOT_SIZE = "DejaVu Sans", 0.027, 0.022
_PADDING = 0.15  # round a text, in units of its size
_BORDER = 0.005
_BESIDE = 0.75 * DOT_SIZE  # from a point to a text that needs no leader line
_GAPS = np.append(_BESIDE, np.geomspace(0.04, 0.8, 20))
# Round a square, starting on the right, and with the middles of its sides first.
_STEPS = sorted(np.linspace(-1, 1, 9), key=abs)
_WAYS = np.array([way for step in _STEPS for way in ((1, step), (step, 1), (-1, step), (step, -1))])
# What each fault costs, as a length of leader line.
_OVERPRINT, _STRUCK_OUT, _MISLEADING = 1000, 0.5, 0.1
# Covering another text is cheap in the early rounds, so that a text can push another aside.
_ROUNDS = (0.3, 0.3, 0.6, 0.6, _OVERPRINT, _OVERPRINT)
_SHORTLIST = 150  # only the best places are checked against the lines, which is slow


class Caption(NamedTuple):
    text: str
    centre: Array
    leader: Array | None
    """A line (end, axis) from the point to the text, unless the text is right beside the point."""


def place(texts: Sequence[str], points: Array, arrows: Array) -> list[Caption]:
    """A text for each of the `points`, clear of them and of the other texts.

    As far as there is room, the texts also avoid the `arrows` (arrow, end, axis) and the leader
    lines. Each in turn takes its cheapest place, and in later rounds may move to a better one.
    """
    halves = np.array([_size(text) / 2 for text in texts])
    centres, leaders = np.full_like(points, np.nan), np.full((len(points), 2, 2), np.nan)
    is_far = np.zeros(len(points), bool)
    # Those in a crowd have the fewest good places, so they choose first.
    crowding = np.exp(-10 * np.linalg.norm(points[:, None] - points, axis=-1)).sum(1)
    for covering, index in itertools.product(_ROUNDS, np.argsort(-crowding, kind="stable")):
        point, half, others = points[index], halves[index], np.arange(len(points)) != index
        tried = (point + (half + _GAPS[:, None, None]) * _WAYS).reshape(-1, 2)
        tried = tried.clip(half + _BORDER, 1 - half - _BORDER)
        ends = point.clip(tried - half, tried + half)
        is_beside = abs(ends - point).max(1) < 1.01 * _BESIDE
        to_points = _gaps(tried, points, half)
        overprints = (_gaps(tried, centres[others], half + halves[others]) < 0).sum(1)
        costs = (
            np.linalg.norm(ends - point, axis=1)
            + covering * overprints
            + _OVERPRINT * (to_points < 0.99 * _BESIDE).sum(1)
            # Without a line, a text beside two points could belong to either.
            + _OVERPRINT / 100 * is_beside * (to_points[:, others] < 3 * _BESIDE).any(1)
            + _MISLEADING / 2 * (to_points[:, others] < 2 * _BESIDE).sum(1)
        )
        kept = np.argsort(costs.round(9), kind="stable")[:_SHORTLIST]
        lines = np.stack(np.broadcast_arrays(point, ends[kept]), 1)[:, None]
        crossings = (
            _STRUCK_OUT * _cuts(np.vstack([arrows, leaders[others]]), tried[kept, None], half),
            _STRUCK_OUT * _cuts(lines, centres[others], halves[others]),
            _STRUCK_OUT * _cuts(lines, points[others], np.full(2, DOT_SIZE / 2)),
            _MISLEADING * _cross(lines, leaders[others]),
        )
        best = kept[np.argmin((costs[kept] + np.hstack(crossings).sum(1)).round(9))]
        centres[index], leaders[index] = tried[best], (point, ends[best])
        is_far[index] = not is_beside[best]
    return [
        Caption(text, centre, leader if far else None)
        for text, centre, leader, far in zip(texts, centres, leaders, is_far, strict=True)
    ]


def _size(text: str) -> Array:
    style = font_manager.FontProperties(family=FONT, size=1)
    font = font_manager.get_font(font_manager.findfont(style))
    # Another font will draw the letters that this one lacks, so allow them plenty of room.
    known = "".join(letter if font.get_char_index(ord(letter)) else "Mi" for letter in text)
    width, _, _ = text_to_path.get_text_width_height_descent(known, style, ismath=False)
    return np.asarray(TEXT_SIZE * (np.array([width, 1]) + 2 * _PADDING))


def _gaps(first: Array, second: Array, reach: Array) -> Array:
    """(first, second): how far apart two centres are beyond `reach`, on the clearer axis."""
    across, up = (abs(first[:, None, at] - second[:, at]) - reach[..., at] for at in (0, 1))
    return np.asarray(np.maximum(across, up))


def _cuts(lines: Array, centres: Array, halves: Array) -> NDArray[np.bool_]:
    """Whether lines (..., end, axis) pass through boxes (..., axis)."""
    offset, reach = lines.mean(-2) - centres, (lines[..., 1, :] - lines[..., 0, :]) / 2
    is_near = (abs(offset) < halves + abs(reach)).all(-1)
    return np.asarray(
        is_near & (abs(_turn(reach, offset)) < (halves * abs(reach[..., ::-1])).sum(-1))
    )


def _cross(first: Array, second: Array) -> NDArray[np.bool_]:
    def parts(line: Array, ends: Array) -> NDArray[np.bool_]:
        start = line[..., :1, :]
        return np.asarray(_turn(line[..., 1:, :] - start, ends - start).prod(-1) < 0)

    return parts(first, second) & parts(second, first)


def _turn(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
