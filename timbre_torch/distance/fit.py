"""Weights for any components, such that the distances correlate with ratings. It needs SciPy."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from timbre_torch.core.precision import Array

# A component in which the sounds differ by less holds only rounding noise.
LEAST_GAP = 1e-3


class Pairs(NamedTuple):
    """The rated pairs of one experiment."""

    gaps: Array
    """(pair, component), the unweighted distances."""
    ratings: Array
    group: Hashable

    def distances(self, weights: Array) -> Array:
        distances: Array = np.linalg.norm(self.gaps * weights, axis=1)
        return distances

    def spearman(self, weights: Array) -> float:
        from scipy.stats import spearmanr  # type: ignore[import-untyped,unused-ignore]

        return float(spearmanr(self.distances(weights), self.ratings).statistic)

    def pearson(self, weights: Array) -> tuple[float, Array]:
        """The correlation, and its gradient with respect to the weights' logarithms."""
        distances = self.distances(weights)
        ours, theirs = distances - distances.mean(), self.ratings - self.ratings.mean()
        norms = np.linalg.norm(ours) * np.linalg.norm(theirs)
        correlation = float(ours @ theirs / norms)
        by_distance = theirs / norms - correlation * ours / (ours @ ours)
        by_square = by_distance / np.where(distances > 0, distances, 1)
        return correlation, by_square @ (self.gaps * weights) ** 2


def even_weights(sets: Sequence[Pairs]) -> Array:
    """Those with which the sounds differ equally in all components, on average."""
    mean_gaps = _shares(sets) @ np.stack([pairs.gaps.mean(0) for pairs in sets])
    weights: Array = 1 / mean_gaps.clip(min=LEAST_GAP)
    return weights


def balanced_weights(sets: Sequence[Pairs]) -> Array:
    """Those with which all components have an equal say in the order of a typical set's pairs.

    That say is the spread of the squared gaps. A long profile's gaps are much alike, so with even
    weights a single number would outvote it. The geometric mean keeps one wide set from deciding.
    """
    spreads = np.stack([(pairs.gaps**2).std(0) for pairs in sets]).clip(min=LEAST_GAP**2)
    weights: Array = np.exp(-_shares(sets) @ np.log(spreads) / 2)
    return weights


def fit_weights(
    sets: Sequence[Pairs], shrinkage: float, prior: Callable[[Sequence[Pairs]], Array]
) -> Array:
    """Maximise the mean correlation near the weights that `prior` gives for these sets."""
    from scipy.optimize import minimize  # type: ignore[import-untyped,unused-ignore]

    shares, start = _shares(sets), prior(sets)

    def cost(log_ratios: Array) -> tuple[float, Array]:
        weights = start * np.exp(log_ratios)
        correlations, slopes = zip(*(pairs.pearson(weights) for pairs in sets), strict=True)
        pull = shrinkage * log_ratios / len(start)
        return pull @ log_ratios - shares @ correlations, 2 * pull - shares @ slopes

    best = minimize(cost, np.zeros(len(start)), jac=True, method="BFGS", options={"gtol": 1e-7})
    weights: Array = start * np.exp(best.x)
    return weights / float(shares @ [pairs.distances(weights).mean() for pairs in sets])


def left_out(sets: Sequence[Pairs], fit: Callable[[Sequence[Pairs]], Array]) -> tuple[float, ...]:
    """Each set's Spearman correlation, with the weights that `fit` finds in the other groups."""
    groups = {pairs.group for pairs in sets}
    without = {group: fit([pairs for pairs in sets if pairs.group != group]) for group in groups}
    return tuple(pairs.spearman(without[pairs.group]) for pairs in sets)


def _shares(sets: Sequence[Pairs]) -> Array:
    """How much each set counts, so that all groups count equally."""
    sizes = Counter(pairs.group for pairs in sets)
    return np.array([1 / (len(sizes) * sizes[pairs.group]) for pairs in sets])
