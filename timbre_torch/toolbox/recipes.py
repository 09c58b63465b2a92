"""Which descriptors come from which representation. Nothing is computed until it is asked for."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from torch import Tensor

from timbre_torch.toolbox import harmonic, spectral, waveform
from timbre_torch.toolbox.conventions import Conventions
from timbre_torch.toolbox.partials import Partials
from timbre_torch.toolbox.temporal import EnvelopeShape

Lazy: TypeAlias = Callable[[], Tensor]
# Descriptors that are computed together, their names parted by spaces, and how.
Recipes: TypeAlias = dict[str, Callable[[], Sequence[Tensor]]]


def of_envelopes(slow: Callable[[], EnvelopeShape], fast: Callable[[], EnvelopeShape]) -> Recipes:
    """The paper's envelope is too slow to follow an attack, a quick decay or a tremolo."""

    def read(shape: Callable[[], EnvelopeShape], names: str) -> Recipes:
        return {names: lambda: [getattr(shape(), name)()[:, 0] for name in names.split()]}

    return {
        **read(fast, "attack decay release log_attack_time attack_slope decrease_slope"),
        **read(slow, "temporal_centroid effective_duration"),
        **read(fast, "modulation_frequency modulation_amplitude"),
    }


def of_signal(frames: Lazy, sample_rate: float) -> Recipes:
    lags = " ".join(f"autocorrelation_{lag + 1}" for lag in range(waveform.LAGS))
    return {
        lags: lambda: waveform.autocorrelation(frames()).unbind(1),
        "zero_crossing_rate": lambda: [waveform.zero_crossing_rate(frames(), sample_rate)],
    }


def of_spectrogram(
    values: Lazy, axis: Lazy, square: bool, frames: Tensor | None, settings: Conventions
) -> Recipes:
    def flatness() -> list[Tensor]:
        lifted = values() + settings.eps if settings.eps else values()
        return [spectral.flatness(lifted, floor=settings.flatness_floor)]

    return {
        **_of_any_spectrum(values, axis, square, frames, settings.eps),
        "energy": lambda: [spectral.energy(values(), square=square)],
        "flatness": flatness,
        "crest": lambda: [spectral.crest(values())],
    }


def of_partials(partials: Callable[[], Partials], frames: Tensor | None) -> Recipes:
    def amplitudes() -> Tensor:
        return partials().amplitudes

    def frequencies() -> Tensor:
        return partials().frequencies

    return {
        **_of_any_spectrum(amplitudes, frequencies, square=True, frames=frames, eps=0),
        "energy harmonic_energy noise_energy noisiness": lambda: [
            partials().energy,
            harmonic.harmonic_energy(amplitudes()),
            harmonic.noise_energy(amplitudes(), partials().energy),
            harmonic.noisiness(amplitudes(), partials().energy),
        ],
        "f0 inharmonicity": lambda: [
            partials().f0,
            harmonic.inharmonicity(amplitudes(), frequencies(), partials().f0),
        ],
        "tristimulus_1 tristimulus_2 tristimulus_3 deviation odd_even_ratio": lambda: [
            *harmonic.tristimulus(amplitudes()).unbind(1),
            harmonic.deviation(amplitudes()),
            harmonic.odd_even_ratio(amplitudes()),
        ],
        "pitch_strength": lambda: [partials().pitch_strength],
    }


def _of_any_spectrum(
    values: Lazy, axis: Lazy, square: bool, frames: Tensor | None, eps: float
) -> Recipes:
    return {
        "centroid spread skewness kurtosis slope": lambda: spectral.moments(values(), axis()),
        "decrease": lambda: [spectral.decrease(values())],
        "rolloff": lambda: [spectral.rolloff(values(), axis(), square=square)],
        "variation": lambda: [spectral.variation(values(), frames, eps=eps)],
    }
