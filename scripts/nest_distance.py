"""Score `TimbreDistance` when its design, too, is chosen without the study it is tested on.

python -m scripts.nest_distance [general | orchestral]

For each study, every choice is made by cross-validation among the others. The candidates were
written with all the sets at hand, so only the column "rivals" is free of that.
"""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise, product

import numpy as np
import torch

import timbre_torch as tt
from scripts.fit_distance import GENERAL_FIT, RATE, print_table, read_all_sets, read_sets
from scripts.listener_data import data_path
from timbre_torch.core.precision import Array
from timbre_torch.distance.components import Profiler
from timbre_torch.distance.fit import Pairs, balanced_weights, even_weights, fit_weights, left_out
from timbre_torch.distance.general import Floors, GeneralProfiler
from timbre_torch.studies import RatedSounds
from timbre_torch.studies.data.ratings import pair_ratings
from timbre_torch.studies.papers.dissimilarity import rated_pairs

SHRINKAGES = 0.001, 0.01, 0.1, 1
# The shipped front end is the first of each list. Decibels by which the spectra's floors are
# deeper, and the power of the ear's weighting.
GENERAL_FRONT_ENDS = list(product((0, -20, -10, 10), (1, 0)))
# Exponent and inhibition.
ORCHESTRAL_FRONT_ENDS = list(product((0.5, 0.3, 1.0), (False, True)))
# Features that were defined without these ratings. Each scalar is a component, as is each vector.
SCALARS = [
    "auditory.effective_roughness",
    "auditory.flutter",
    "toolbox.envelope.log_attack_time",
    "toolbox.envelope.temporal_centroid",
    "toolbox.envelope.effective_duration",
    "toolbox.envelope.modulation_amplitude",
    *(f"toolbox.erb_fft.{name}.median" for name in ("centroid", "spread", "variation", "flatness")),
    *(f"toolbox.harmonic.{name}.median" for name in ("f0", "noisiness", "odd_even_ratio")),
]
VECTORS = ["auditory.spectrum_*", "cqt.*", "mps.*"]

Fit = Callable[[Sequence[Pairs]], Array]
Columns = list[int]


def general_gaps(sets: list[RatedSounds], deeper: float, ear: float) -> list[Array]:
    profiler = GeneralProfiler(RATE)
    *spectral, envelope = profiler.floors
    profiler.floors = Floors(*(floor + deeper for floor in spectral), envelope)
    profiler.ear = profiler.ear**ear
    return [pairs.gaps for pairs in rated_pairs(profiler, sets)]


def orchestral_gaps(sets: list[RatedSounds], exponent: float, inhibition: bool) -> list[Array]:
    profiler = Profiler(RATE)
    profiler.spectrogram = tt.AuditorySpectrogram(
        RATE, frame_rate=profiler.spectrogram.frame_rate, exponent=exponent, inhibition=inhibition
    )
    return [pairs.gaps for pairs in rated_pairs(profiler, sets)]


def rival_gaps(sets: list[RatedSounds]) -> list[Array]:
    def measure(patterns: list[str]) -> torch.Tensor:
        features = tt.TimbreFeatures(RATE, features=patterns)
        return torch.stack([features(x / x.abs().max()) for one in sets for x in one.sounds])

    scalars = [x.log() if (x > 0).all() else x for x in measure(SCALARS).split(1, dim=1)]
    profiles = [*scalars, *(measure([pattern]) for pattern in VECTORS)]
    sizes = [len(one.sounds) for one in sets]
    by_set = zip(*((x / x.std(0).norm()).double().split(sizes) for x in profiles), strict=True)
    return [np.column_stack([torch.pdist(x) for x in one]) for one in by_set]


def side_by_side(
    sets: list[RatedSounds], blocks: list[list[Array]]
) -> tuple[list[Pairs], list[Columns]]:
    """The pairs with the gaps of all blocks, and the columns of each block."""
    joined = [
        Pairs(np.hstack(gaps), pair_ratings(rated.dissimilarity, len(rated.sounds)), rated.group)
        for rated, *gaps in zip(sets, *blocks, strict=True)
    ]
    edges = np.cumsum([0, *(block[0].shape[1] for block in blocks)])
    return joined, [list(range(*ends)) for ends in pairwise(edges)]


def fit_columns(sets: Sequence[Pairs], columns: Columns, shrinkage: float, prior: Fit) -> Array:
    """Weights that are zero outside `columns`."""
    weights = np.zeros(sets[0].gaps.shape[1])
    chosen = [pairs._replace(gaps=pairs.gaps[:, columns]) for pairs in sets]
    weights[columns] = fit_weights(chosen, shrinkage, prior)
    return weights


def merit(sets: Sequence[Pairs], fit: Fit) -> float:
    return float(np.mean(left_out(sets, fit)))


def best_of(sets: Sequence[Pairs], fits: list[Fit]) -> Array:
    return max(fits, key=partial(merit, sets))(sets)


def stepwise(
    sets: Sequence[Pairs], fit: Callable[..., Array], start: Columns, pool: Columns
) -> Array:
    """Add or drop the column of the pool that helps most, until none helps. Each moves once."""
    chosen, pool = start, set(pool)
    best = merit(sets, partial(fit, columns=start)) if start else -1.0
    while options := [columns for one in pool if (columns := sorted({*chosen} ^ {one}))]:
        score, columns = max((merit(sets, partial(fit, columns=c)), c) for c in options)
        if score <= best:
            break
        chosen, best, pool = columns, score, pool - ({*chosen} ^ {*columns})
    return fit(sets, columns=chosen)


def general_procedures(rated: list[RatedSounds]) -> tuple[list[Pairs], dict[str, Fit]]:
    blocks = [general_gaps(rated, *front_end) for front_end in GENERAL_FRONT_ENDS]
    sets, (*variants, others) = side_by_side(rated, [*blocks, orchestral_gaps(rated, 0.5, False)])
    fit = partial(fit_columns, shrinkage=GENERAL_FIT["shrinkage"], prior=balanced_weights)
    shipped = variants[0]
    settings = [partial(fit, columns=c, shrinkage=s) for c in variants for s in SHRINKAGES]
    return sets, {
        "nothing": partial(fit, columns=shipped, shrinkage=1e6),
        "settings": partial(best_of, fits=settings),
        "dropping": partial(stepwise, fit=fit, start=shipped, pool=shipped),
        "adding": partial(stepwise, fit=fit, start=[], pool=shipped),
        "both presets": partial(stepwise, fit=fit, start=[], pool=[*shipped, *others]),
    }


def orchestral_procedures(rated: list[RatedSounds]) -> tuple[list[Pairs], dict[str, Fit]]:
    blocks = [orchestral_gaps(rated, *front_end) for front_end in ORCHESTRAL_FRONT_ENDS]
    sets, (*variants, rivals) = side_by_side(rated, [*blocks, rival_gaps(rated)])
    fit = partial(fit_columns, shrinkage=0.01, prior=even_weights)
    settings = [partial(fit, columns=c, shrinkage=s) for c in variants for s in SHRINKAGES]
    return sets, {
        "nothing": partial(fit, columns=variants[0], shrinkage=1e6),
        "settings": partial(best_of, fits=settings),
        "pool": partial(stepwise, fit=fit, start=[], pool=[*variants[0], *rivals]),
        "rivals": partial(stepwise, fit=fit, start=[], pool=rivals),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("preset", nargs="?", choices=("general", "orchestral"), default="general")
    is_general = parser.parse_args().preset == "general"
    torch.set_num_threads(1)
    named = read_all_sets() if is_general else read_sets(data_path("dissimilarity"))
    sets, procedures = (general_procedures if is_general else orchestral_procedures)(
        [*named.values()]
    )
    print_table(named, {name: left_out(sets, fit) for name, fit in procedures.items()})


if __name__ == "__main__":
    main()
