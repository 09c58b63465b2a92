"""From measured sounds to their places, their tree, and what explains the places."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform
from scipy.stats import rankdata

from timbre_torch.cli.spaces.listing import Listing, Sound
from timbre_torch.cli.spaces.measuring import PRESET, Descriptor, Measured
from timbre_torch.core.precision import Array
from timbre_torch.distance.model import pairwise_gaps, total, weigh
from timbre_torch.features.scaler import FeatureScaler
from timbre_torch.studies.statistics.scaling import metric_mds

_MOST_FOR_RANDOM_STARTS = 100  # sounds
_SHUFFLES = 999
_SEMITONE = 2 ** (1 / 12)
_LEAST_DISTANCE = 1e-4  # below it, a timbre distance is rounding


class Agreement(NamedTuple):
    """Spearman's correlation with the ratings, over the pairs of sounds."""

    distance: float
    descriptors: Array


class Space(NamedTuple):
    sounds: list[Sound]
    measured: list[Measured]
    label_title: str | None
    descriptors: list[Descriptor]
    by: str
    points: Array
    """(sound, axis), on the principal axes."""
    stress: float
    tree: Array
    """SciPy's linkage."""
    correlations: Array
    """(descriptor, axis): Pearson's, of the descriptor's ranks with the coordinates."""
    chance: Array
    """What the best descriptor passes in one of twenty shuffles of the sounds: on each axis, and
    last in any direction."""
    agreement: Agreement | None

    @property
    def shares(self) -> Array:
        """Of the points' variance, by axis."""
        return np.asarray(self.points.var(0) / self.points.var(0).sum())

    @property
    def multiple_correlations(self) -> Array:
        """Along each descriptor's best direction. The axes are uncorrelated, so squares add."""
        return np.asarray(np.linalg.norm(self.correlations, axis=1))

    def best(self, axis: int, count: int) -> list[int]:
        """The descriptors that correlate most with an axis."""
        return [*map(int, np.argsort(-abs(self.correlations[:, axis]), kind="stable")[:count])]


def arrange(
    listing: Listing,
    by_index: dict[int, Measured],
    descriptors: list[Descriptor],
    by: str,
    dimensions: int,
) -> Space:
    kept, measured = list(by_index), list(by_index.values())
    values = torch.stack([one.values for one in measured])
    for column, descriptor in zip(values.T, descriptors, strict=True):
        # Ranks would make much of the few cents between notes that were played at one pitch.
        if descriptor.kind == "pitch" and column.max() < _SEMITONE * column.min():
            column.zero_()
    ranks, agreement = rankdata(values.numpy(), axis=0).astype(np.float64), None
    if listing.ratings is not None:
        pairs = squareform(listing.ratings[np.ix_(kept, kept)])
        agreement = _agreement(pairs, _distances(measured), ranks)
    elif by == "features":
        pairs = pdist(FeatureScaler().fit(values)(values).double().numpy())
    else:
        pairs = _distances(measured)
    if pairs.max() <= (0 if by == "ratings" else _LEAST_DISTANCE):
        raise ValueError(f"the sounds are all alike by their {by}, so there is nothing to map")

    points = _place(pairs, min(dimensions, len(kept) - 1))
    correlations = _unit(ranks).T @ _unit(points)
    # An axis has no direction of its own, so let its best descriptor rise along it.
    strongest = np.take_along_axis(correlations, abs(correlations).argmax(0)[None], 0)
    signs = np.where(strongest < 0, -1, 1)
    return Space(
        sounds=[listing.sounds[index] for index in kept],
        measured=measured,
        label_title=listing.label_title,
        descriptors=descriptors,
        by=by,
        points=points * signs,
        stress=float(np.linalg.norm(pdist(points) - pairs) / np.linalg.norm(pairs)),
        tree=hierarchy.linkage(pairs, "average"),
        correlations=correlations * signs,
        chance=_chance(ranks, points),
        agreement=agreement,
    )


def _distances(measured: list[Measured]) -> Array:
    """`TimbreDistance` for each pair in the upper triangle."""
    each = [one.profiles for one in measured]
    profiles = type(each[0])(*map(torch.stack, zip(*each, strict=True)))
    table = total(weigh(pairwise_gaps(profiles, profiles), dict(PRESET.weights)))
    return table.double().numpy()[np.triu_indices(len(each), 1)]


def _place(pairs: Array, dimensions: int) -> Array:
    # The solver has absolute thresholds, and ratings may have any scale.
    scale = float(pairs.mean())
    matrix = squareform(pairs / scale)
    seed = 0 if len(matrix) <= _MOST_FOR_RANDOM_STARTS else None
    return scale * metric_mds(matrix, dimensions, seed)


def _unit(columns: Array) -> Array:
    """Centred and of length 1, so that products are correlations. A constant gives 0."""
    centred = columns - columns.mean(0)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300))


def _chance(ranks: Array, points: Array) -> Array:
    generator, descriptors, axes = np.random.default_rng(0), _unit(ranks).T, _unit(points)
    shuffled = (descriptors @ generator.permutation(axes) for _ in range(_SHUFFLES))
    best = [[*abs(r).max(0), np.linalg.norm(r, axis=1).max()] for r in shuffled]
    return np.asarray(np.quantile(best, 0.95, axis=0))


def _agreement(ratings: Array, distances: Array, ranks: Array) -> Agreement:
    rated = _unit(rankdata(ratings))

    def spearman(pairs: Array) -> float:
        return float(rated @ _unit(rankdata(pairs)))

    each = [spearman(pdist(column[:, None])) for column in ranks.T]
    return Agreement(spearman(distances), np.array(each))
