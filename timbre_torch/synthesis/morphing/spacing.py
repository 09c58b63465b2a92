"""Finding the positions along a path at which its steps are equally long."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from timbre_torch.core.precision import Array

Pair = tuple[float, float]
Measure = Callable[[Sequence[Pair]], Sequence[float]]
"""The distance between the sounds at each pair of positions."""

_ROUNDS_MIXED = 5
_AIMS = np.linspace(0.85, 1.15, 7)  # the lengths of a step to try for, over the last mean
_TINY = 1e-12


class Chain(NamedTuple):
    positions: tuple[float, ...]
    steps: tuple[float, ...]


def unevenness(steps: Sequence[float]) -> float:
    """The share by which the longest step exceeds the shortest."""
    return (max(steps) + _TINY) / (min(steps) + _TINY) - 1


def even_chains(measure: Measure, count: int) -> Iterator[Chain]:
    """The most even chain of `count` positions from 0 to 1 so far, after each round.

    A round moves the positions to where the last steps suggest. The distance between noisy sounds
    jumps a little with every move, so the best chain may take each position from another round.
    """
    tried = deque([tuple(np.linspace(0, 1, count).tolist())], _ROUNDS_MIXED)
    lengths: dict[Pair, float] = {}
    found: list[Chain] = []
    moves, boldness = np.zeros(count), np.ones(count)
    while True:
        rounds = [*tried, *(chain.positions for chain in found)]
        choices = [sorted(set(positions)) for positions in zip(*rounds, strict=True)]
        pairs = {(p, q) for both in pairwise(choices) for p, q in product(*both) if p <= q}
        new = sorted(pairs - lengths.keys())
        lengths |= zip(new, measure(new) if new else (), strict=True)
        latest = Chain(tried[-1], tuple(lengths[pair] for pair in pairwise(tried[-1])))
        aims = np.mean(latest.steps) * _AIMS
        found += [latest, *(_nearest_chain(choices, lengths, aim) for aim in aims.tolist())]
        found = [min(found, key=lambda chain: unevenness(chain.steps))]
        yield found[0]
        # Where the distance is steep, a position would swing to and fro about its place.
        earlier, moves = moves, _evened(latest) - latest.positions
        boldness = np.where(earlier * moves < 0, boldness / 2, np.minimum(1, 1.5 * boldness))
        tried.append(tuple(np.sort(latest.positions + boldness * moves).tolist()))


def _evened(chain: Chain) -> Array:
    """As if the distance grew in proportion between the chain's positions."""
    travelled = np.cumsum([0, *(step + _TINY for step in chain.steps)])
    wanted = np.linspace(0, travelled[-1], len(travelled))
    return np.interp(wanted, travelled, chain.positions)


def _nearest_chain(choices: list[list[float]], lengths: dict[Pair, float], aim: float) -> Chain:
    """With one choice for each position, the chain whose steps lie nearest to `aim`."""
    routes = [(0.0, Chain((0.0,), ()))]
    for ends in choices[1:]:
        longer = [
            [
                (cost + (step - aim) ** 4, Chain((*route.positions, end), (*route.steps, step)))
                for cost, route in routes
                if (step := lengths.get((route.positions[-1], end))) is not None
            ]
            for end in ends
        ]
        routes = [min(options) for options in longer if options]
    return min(routes)[1]
