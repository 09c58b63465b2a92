"""The name, unit and meaning of every descriptor, by the paper's conventions."""

from collections.abc import Iterable

from timbre_torch.core.analyser import Feature
from timbre_torch.ops import LAGS

_Row = tuple[str, str, str]


def _under(representation: str, rows: Iterable[_Row]) -> dict[str, Feature]:
    features = (Feature(f"{representation}.{name}", unit, meaning) for name, unit, meaning in rows)
    return {feature.name: feature for feature in features}


def _spectral(of: str, axis: str) -> list[_Row]:
    return [
        ("centroid", axis, f"Centre of gravity of the {of}"),
        ("spread", axis, f"Width of the {of} about the centroid"),
        ("skewness", "1", f"Asymmetry of the {of} about the centroid"),
        ("kurtosis", "1", f"Weight of the tails of the {of}"),
        ("slope", f"1/{axis}", f"Slope of a line through the normalised {of}"),
        ("decrease", "1", f"Mean slope of the {of} from the lowest frequency"),
        ("rolloff", axis, f"Frequency below which lies 95 % of the energy of the {of}"),
        ("variation", "1", f"Change in the shape of the {of} from the frame before"),
        ("energy", "amplitude²", f"Energy of the frame behind the {of}"),
    ]


def _dense(of: str, axis: str) -> list[_Row]:
    return [
        *_spectral(of, axis),
        ("flatness", "1", f"Geometric over arithmetic mean of the {of}"),
        ("crest", "1", f"Maximum over mean of the {of}"),
    ]


_ENVELOPE = [
    ("attack", "s", "Duration of the attack"),
    ("decay", "s", "Time from the attack's end until the envelope stays below 40 % of its peak"),
    ("release", "s", "Time in which the envelope finally falls from 40 to 10 % of its peak"),
    ("log_attack_time", "log10 s", "Logarithm of the attack's duration"),
    ("attack_slope", "amplitude/s", "Mean slope of the envelope during the attack"),
    ("decrease_slope", "1/s", "Slope of the envelope's natural logarithm after its peak"),
    ("temporal_centroid", "s", "Centre of gravity of the envelope"),
    ("effective_duration", "s", "Time that the envelope spends above 40 % of its peak"),
    ("modulation_frequency", "Hz", "Rate of the strongest tremolo from 1 to 10 Hz"),
    ("modulation_amplitude", "amplitude", "Amplitude of the strongest tremolo from 1 to 10 Hz"),
]
_SIGNAL = [
    *((f"autocorrelation_{n}", "1", f"Autocorrelation at lag {n}") for n in range(1, LAGS + 1)),
    ("zero_crossing_rate", "1/s", "Changes of sign a second"),
]
_HARMONIC = [
    *_spectral("partials", "Hz"),
    ("harmonic_energy", "amplitude²", "Energy in the partials"),
    ("noise_energy", "amplitude²", "Energy outside the partials"),
    ("noisiness", "1", "Share of the energy outside the partials"),
    ("f0", "Hz", "Fundamental frequency"),
    ("inharmonicity", "1", "Distance of the partials above multiples of f0, over half of f0"),
    ("tristimulus_1", "1", "Share of the summed amplitudes in partial 1"),
    ("tristimulus_2", "1", "Share of the summed amplitudes in partials 2 to 4"),
    ("tristimulus_3", "1", "Share of the summed amplitudes in partials 5 and up"),
    ("deviation", "amplitude", "Mean distance of the partials from a smooth spectral envelope"),
    ("odd_even_ratio", "1", "Energy of the odd partials over that of the even ones"),
]

GLOBAL = _under("envelope", _ENVELOPE)
TIME_VARYING = {
    **_under("envelope", [("rms", "amplitude", "Root mean square of the waveform")]),
    **_under("signal", _SIGNAL),
    **_under("stft_magnitude", _dense("magnitude spectrum", "Hz")),
    **_under("stft_power", _dense("power spectrum", "Hz")),
    **_under("erb_fft", _dense("ERB spectrum by FFT", "ERB")),
    **_under("erb_gammatone", _dense("gammatone spectrum", "ERB")),
    **_under("harmonic", _HARMONIC),
}
STRENGTH = "harmonic.pitch_strength"
FRAME_FEATURES = (
    *TIME_VARYING.values(),
    Feature(STRENGTH, "1", "Strength of the pitch, which is unclear below 0.3"),
)
STATISTICS = {"median": "median", "iqr": "interquartile range"}
FURTHER_STATISTICS = {
    "mean": "mean",
    "std": "standard deviation",
    "min": "minimum",
    "max": "maximum",
}
VIBRATO = (
    Feature("harmonic.vibrato_rate", "Hz", "Rate of the strongest vibrato from 3 to 12 Hz"),
    Feature("harmonic.vibrato_extent", "cent", "How far that vibrato swings to either side"),
)


def _over_time(statistics: dict[str, str]) -> dict[str, tuple[Feature, ...]]:
    return {
        name: tuple(
            Feature(f"{name}.{suffix}", unit, f"{meaning}: {words} over time")
            for suffix, words in statistics.items()
        )
        for name, unit, meaning in TIME_VARYING.values()
    }


# For each descriptor, its entries in the summary, and those that are given only by name.
SUMMARISED = {**{name: (one,) for name, one in GLOBAL.items()}, **_over_time(STATISTICS)}
FURTHER = _over_time(FURTHER_STATISTICS)
FEATURES = tuple(feature for features in SUMMARISED.values() for feature in features)
FURTHER_FEATURES = (*(one for features in FURTHER.values() for one in features), *VIBRATO)


def by_representation(names: Iterable[str]) -> dict[str, list[str]]:
    """Names like ``"stft_power.centroid"``, split at the dot."""
    groups: dict[str, list[str]] = {}
    for name in names:
        representation, _, descriptor = name.partition(".")
        groups.setdefault(representation, []).append(descriptor)
    return groups
