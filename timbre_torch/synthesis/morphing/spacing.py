"""Finding the positions along a path at which its steps are equally long."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

Pair = tuple[float, float]
Measure = Callable[[Sequence[Pair]], Sequence[float]]
"""The distance between the sounds at each pair of positions."""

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
    jumps a little with every move, so each position may also stay as in the best chain.
    """
    tried, best = tuple(np.linspace(0, 1, count).tolist()), None
    while True:
        choices = zip(tried, best.positions if best else tried, strict=True)
        pairs = [
            (left, right)
            for before, after in pairwise(choices)
            for left, right in dict.fromkeys(product(before, after))
            if left < right
        ]
        lengths = dict(zip(pairs, measure(pairs), strict=True))
        latest = Chain(tried, tuple(lengths[pair] for pair in pairwise(tried)))
        mixed = _nearest_chain(lengths, best or latest, latest)
        best = min(best or latest, latest, mixed, key=lambda chain: unevenness(chain.steps))
        yield best
        tried = _evened(latest)


def _evened(chain: Chain) -> tuple[float, ...]:
    """As if the distance grew in proportion between the chain's positions."""
    travelled = np.cumsum([0, *(step + _TINY for step in chain.steps)])
    wanted = np.linspace(0, travelled[-1], len(travelled))
    return tuple(np.interp(wanted, travelled, chain.positions).tolist())


def _nearest_chain(lengths: dict[Pair, float], *chains: Chain) -> Chain:
    """With each position from one of the chains, the steps that lie nearest to their mean."""
    mean = float(np.mean([chain.steps for chain in chains]))
    routes = [(0.0, Chain((0.0,), ()))]
    for choices in list(zip(*(chain.positions for chain in chains), strict=True))[1:]:
        longer = [
            [
                (cost + (step - mean) ** 4, Chain((*route.positions, end), (*route.steps, step)))
                for cost, route in routes
                if (step := lengths.get((route.positions[-1], end))) is not None
            ]
            for end in choices
        ]
        routes = [min(options) for options in longer if options]
    return min(routes)[1]
