"""Fitting the weights of `TimbreDistance` to listeners' ratings of dissimilarity."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from timbre_torch.core.checks import check_choice, check_range
from timbre_torch.core.precision import Array
from timbre_torch.distance.fit import (
    LEAST_GAP,
    Pairs,
    balanced_weights,
    even_weights,
    fit_weights,
    left_out,
)
from timbre_torch.distance.model import pairwise_gaps
from timbre_torch.distance.presets import DEFAULT_PRESET, PRESETS, AnyProfiler
from timbre_torch.studies.data.ratings import pair_ratings


class RatedSounds(NamedTuple):
    """One experiment: sounds, and how different listeners found each pair.

    Attributes:
        sounds: Waveforms (time,) of any lengths.
        dissimilarity: (sound, sound), on any scale, with NaN for no rating. The two triangles are
            averaged.
        group: Sets that share sounds, listeners or an author belong in one group. By default, its
            own.
    """

    sounds: Sequence[Tensor] | Tensor
    dissimilarity: Tensor | ArrayLike
    group: str | None = None


class DistanceFit(NamedTuple):
    """The result of `fit_distance`.

    Correlations are Spearman's, between distances and ratings, with one for each experiment.

    Attributes:
        weights: For `TimbreDistance`, scaled so that the rated pairs are 1 apart on average.
        correlations: The correlations with these weights. They are optimistic, as the fit saw the
            ratings.
        left_out: The correlations when each group is left out of the fit. None if there is only one
            group.
    """

    weights: dict[str, float]
    correlations: tuple[float, ...]
    left_out: tuple[float, ...] | None


def fit_distance(
    sample_rate: float,
    sets: RatedSounds | Sequence[RatedSounds],
    *,
    preset: str = DEFAULT_PRESET,
    prior: str = "shipped",
    shrinkage: float = 0.01,
) -> DistanceFit:
    """Find the positive weights whose distances correlate best with the ratings.

    It maximises the mean Pearson correlation within sets, so each set may have its own scale. All
    groups count equally. It needs SciPy.

    Args:
        sample_rate: The sample rate of all the sounds, in hertz.
        sets: One or more experiments.
        preset: The preset of `TimbreDistance` whose components are weighted.
        prior: The weights to start from and stay near: the preset's ``"shipped"`` ones; ``"even"``
            ones, with which the sounds differ equally in all components, on average; or
            ``"balanced"`` ones, with which all components vary equally from pair to pair.
        shrinkage: How strongly the weights are held to the prior. Moving all of them by a factor
            of e is penalised as much as losing this much correlation.
    """
    if find_spec("scipy") is None:
        raise ImportError(
            "fit_distance needs SciPy; install it with: pip install 'timbre-torch[studies]'"
        )
    chosen = PRESETS[check_choice("preset", preset, tuple(PRESETS))]
    shipped = np.array(list(chosen.weights.values()))
    priors: dict[str, Callable[[Sequence[Pairs]], Array]] = {
        "shipped": lambda _: shipped,
        "even": even_weights,
        "balanced": balanced_weights,
    }
    fit = partial(
        fit_weights,
        shrinkage=check_range("shrinkage", shrinkage, 1e-6),
        prior=priors[check_choice("prior", prior, tuple(priors))],
    )
    experiments = rated_pairs(chosen.profiler(sample_rate), sets)
    weights, groups = fit(experiments), {pairs.group for pairs in experiments}
    return DistanceFit(
        weights=dict(zip(chosen.weights, weights.tolist(), strict=True)),
        correlations=tuple(pairs.spearman(weights) for pairs in experiments),
        left_out=left_out(experiments, fit) if len(groups) > 1 else None,
    )


def rated_pairs(profiler: AnyProfiler, sets: RatedSounds | Sequence[RatedSounds]) -> list[Pairs]:
    """Check the sets, and measure the gaps between the sounds of each rated pair."""
    sets = [sets] if isinstance(sets, RatedSounds) else list(sets)
    if not sets or not all(isinstance(one, RatedSounds) for one in sets):
        raise ValueError("sets must be one or more RatedSounds(sounds, dissimilarity)")
    experiments = []
    for index, (sounds, dissimilarity, group) in enumerate(sets):
        try:
            ratings = pair_ratings(dissimilarity, len(sounds))
            rated = ~np.isnan(ratings)
            gaps = _gaps(profiler, sounds)[rated]
            if np.ptp(gaps, axis=0).max() < LEAST_GAP:
                raise ValueError("all rated pairs are equally far apart; are the sounds the same?")
        except ValueError as error:
            raise ValueError(f"set {index}: {error}") from None
        experiments.append(Pairs(gaps, ratings[rated], (index,) if group is None else group))
    return experiments


@torch.no_grad()
def _gaps(profiler: AnyProfiler, sounds: Sequence[Tensor] | Tensor) -> Array:
    """The unweighted distances (pair, component) in the upper triangle."""
    each = []
    for index, sound in enumerate(sounds):
        if not isinstance(sound, Tensor):
            raise ValueError(
                f"sound {index} must be a waveform as a tensor, got {type(sound).__name__}; "
                "read a file with tt.load, or convert an array with torch.as_tensor"
            )
        if sound.ndim != 1:
            raise ValueError(f"sound {index} must have shape (time,), got {tuple(sound.shape)}")
        if not sound.isfinite().all():
            raise ValueError(f"sound {index} holds samples that are NaN or infinite")
        each.append(profiler(sound.cpu()))
    profiles = type(each[0])(*map(torch.stack, zip(*each, strict=True)))
    tables = torch.stack(list(pairwise_gaps(profiles, profiles).values()), dim=-1)
    return tables.double().numpy()[np.triu_indices(len(each), 1)]
