"""The size that an error in a feature is measured against."""

from fnmatch import fnmatchcase
from functools import cache

import torch

# A feature's scale is its own value. These pass through zero, or are small differences of larger
# numbers whose rounding errors they keep, so their scale stops at a floor.
FLOORS = {
    "*.spectrum_*": 0.02,  # as shares of the largest
    "*.onset_*": 0.02,
    "*.offset_*": 0.02,
    "*.coefficient_*": 0.02,
    "*skewness": 0.5,
    "*.skewness.median": 0.5,
    "*.log_attack_time": 1,
    "*.autocorrelation_*.median": 0.1,
    "*.inharmonicity.*": 0.05,
    "*.vibrato_extent": 10,  # cents, of a pitch that float32 holds to 2e-4 of a cent
    "*.pulsality*": 0.1,
    "*.tonality*": 0.1,
    "*.noisiness": 0.1,
    "*.noisiness_by_area": 0.1,
    "*.fluctuation_strength": 0.01,
    "*.dissonance": 0.05,
    "*.scale_*_rate_*": 1,  # logarithms
}
# A range is the difference of two values about as large as the median.
MEDIAN_SHARE = 0.05


@cache
def floor_of(name):
    """For a name with or without the prefix of its set."""
    return max((x for pattern, x in FLOORS.items() if fnmatchcase(f".{name}", pattern)), default=0)


def feature_scales(expected, names):
    """A positive scale for each value of (..., feature)."""
    sizes, columns = expected.abs().double(), {name: at for at, name in enumerate(names)}
    medians = [columns.get(name.replace(".iqr", ".median"), at) for name, at in columns.items()]
    floors = torch.tensor([floor_of(name) for name in names], dtype=torch.float64)
    scales = sizes.maximum(MEDIAN_SHARE * sizes[..., medians]).maximum(floors)
    return scales.clamp_min(torch.finfo(torch.float32).tiny)
