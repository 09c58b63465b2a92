"""Score `TimbreDistance` when its design, too, is chosen without the author it is tested on.

python -m scripts.nest_distance

For each author, every choice is made by cross-validation among the other five. The shipped
components were written with all nine sets at hand, so only the row without them is free of that.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np
import torch

import timbre_torch as tt
from scripts.fit_distance import RATE, print_table, read_sets
from scripts.listener_data import data_path
from timbre_torch.core.precision import Array
from timbre_torch.distance.components import COMPONENTS, Profiler
from timbre_torch.distance.fit import Pairs, fit_weights, left_out
from timbre_torch.studies import RatedSounds
from timbre_torch.studies.papers.dissimilarity import rated_pairs

SHRINKAGE, SHRINKAGES = 0.01, (0.001, 0.01, 0.1, 1)
# Exponent and inhibition. The shipped front end is the first.
FRONT_ENDS = list(product((0.5, 0.3, 1.0), (False, True)))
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


def shipped_gaps(sets: list[RatedSounds], exponent: float, inhibition: bool) -> list[Array]:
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


def fit_columns(sets: Sequence[Pairs], columns: list[int], shrinkage: float = SHRINKAGE) -> Array:
    """Weights that are zero outside `columns`."""
    weights = np.zeros(sets[0].gaps.shape[1])
    chosen = [pairs._replace(gaps=pairs.gaps[:, columns]) for pairs in sets]
    weights[columns] = fit_weights(chosen, shrinkage)
    return weights


def merit(sets: Sequence[Pairs], fit: Fit) -> float:
    return float(np.mean(left_out(sets, fit)))


def best_of(sets: Sequence[Pairs], fits: list[Fit]) -> Array:
    return max(fits, key=partial(merit, sets))(sets)


def forward_selection(sets: Sequence[Pairs], pool: list[int]) -> Array:
    """Add the column that helps most, until none helps."""
    chosen, best = [], -1.0
    while options := [[*chosen, column] for column in pool if column not in chosen]:
        score, columns = max((merit(sets, partial(fit_columns, columns=c)), c) for c in options)
        if score <= best:
            break
        chosen, best = columns, score
    return fit_columns(sets, chosen)


def main() -> None:
    torch.set_num_threads(1)
    named = read_sets(data_path("dissimilarity"))
    rated = list(named.values())
    blocks = [*(shipped_gaps(rated, *front_end) for front_end in FRONT_ENDS), rival_gaps(rated)]
    sets = [
        pairs._replace(gaps=np.hstack(gaps))
        for pairs, *gaps in zip(rated_pairs(Profiler(RATE), rated), *blocks, strict=True)
    ]
    columns = list(range(sets[0].gaps.shape[1]))
    *variants, rivals = np.split(columns, len(COMPONENTS) * np.arange(1, len(blocks)))
    settings = [partial(fit_columns, columns=c, shrinkage=s) for c in variants for s in SHRINKAGES]
    procedures = {
        "even": partial(fit_columns, columns=variants[0], shrinkage=1e6),
        "settings": partial(best_of, fits=settings),
        "pool": partial(forward_selection, pool=[*variants[0], *rivals]),
        "rivals": partial(forward_selection, pool=list(rivals)),
    }
    print_table(named, {name: left_out(sets, fit) for name, fit in procedures.items()})


if __name__ == "__main__":
    main()
