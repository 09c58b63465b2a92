"""The Timbre Toolbox of Peeters, Giordano, Susini, Misdariis and McAdams (2011).

Section and equation numbers in this folder are that paper's. The names here are its descriptors.
"""

from timbre_torch.toolbox.descriptors.harmonic import (
    deviation,
    harmonic_energy,
    inharmonicity,
    noise_energy,
    noisiness,
    odd_even_ratio,
    tristimulus,
)
from timbre_torch.toolbox.descriptors.spectral import (
    centroid,
    crest,
    decrease,
    energy,
    flatness,
    kurtosis,
    rolloff,
    skewness,
    slope,
    spread,
    variation,
)
from timbre_torch.toolbox.descriptors.statistics import iqr, median
from timbre_torch.toolbox.descriptors.temporal import (
    attack,
    attack_slope,
    decay,
    decrease_slope,
    effective_duration,
    log_attack_time,
    modulation_amplitude,
    modulation_frequency,
    release,
    temporal_centroid,
)
from timbre_torch.toolbox.descriptors.waveform import autocorrelation, rms, zero_crossing_rate

__all__ = [
    "attack",
    "attack_slope",
    "autocorrelation",
    "centroid",
    "crest",
    "decay",
    "decrease",
    "decrease_slope",
    "deviation",
    "effective_duration",
    "energy",
    "flatness",
    "harmonic_energy",
    "inharmonicity",
    "iqr",
    "kurtosis",
    "log_attack_time",
    "median",
    "modulation_amplitude",
    "modulation_frequency",
    "noise_energy",
    "noisiness",
    "odd_even_ratio",
    "release",
    "rms",
    "rolloff",
    "skewness",
    "slope",
    "spread",
    "temporal_centroid",
    "tristimulus",
    "variation",
    "zero_crossing_rate",
]
