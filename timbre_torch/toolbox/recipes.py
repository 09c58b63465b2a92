"""Which descriptors come from which representation. Nothing is computed until it is asked for."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import torch
from torch import Tensor

from timbre_torch.dsp.arithmetic import lift
from timbre_torch.ops.spectra import descriptors as measures
from timbre_torch.toolbox.conventions import Conventions
from timbre_torch.toolbox.descriptors import harmonic, spectral, waveform
from timbre_torch.toolbox.descriptors.temporal import EnvelopeShape
from timbre_torch.toolbox.pitch.partials import Partials

Lazy: TypeAlias = Callable[[], Tensor]
# Descriptors that are computed together, their names parted by spaces, and how.
Recipes: TypeAlias = dict[str, Callable[[], Sequence[Tensor]]]
_MOMENTS = "centroid spread skewness kurtosis slope"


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
    def outline(tile: Tensor, axis: Tensor) -> Tensor:
        """Five descriptors for one trip of the tile through the cache."""
        powers = tile.square() if square else tile
        sums = [measures.decrease(tile), measures.rolloff(powers, axis), powers.sum(-1)]
        lifted = lift(tile, settings.eps) if settings.eps else tile
        return torch.cat(
            [torch.stack(sums, -1), measures.peakiness(lifted, settings.flatness_floor)], -1
        )

    return {
        _MOMENTS: lambda: spectral.moments(values(), axis()),
        "decrease rolloff energy flatness crest": lambda: spectral.per_frame(
            outline, values(), axis()
        ).unbind(-1),
        "variation": lambda: [spectral.variation(values(), frames, eps=settings.eps)],
    }


def of_partials(partials: Callable[[], Partials], frames: Tensor | None) -> Recipes:
    def amplitudes() -> Tensor:
        return partials().amplitudes

    def frequencies() -> Tensor:
        return partials().frequencies

    return {
        _MOMENTS: lambda: spectral.moments(amplitudes(), frequencies()),
        "decrease rolloff variation": lambda: [
            spectral.decrease(amplitudes()),
            spectral.rolloff(amplitudes(), frequencies(), square=True),
            spectral.variation(amplitudes(), frames),
        ],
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
