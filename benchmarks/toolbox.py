"""The Timbre Toolbox against peers that cover a part of it, on the same frames."""

from collections.abc import Callable
from functools import partial

import audioflux
import librosa
import numpy as np
import torch
from audioflux.type import SpectralDataType, SpectralFilterBankScaleType, WindowType

from benchmarks.harness import Comparison
from tests.helpers import note
from timbre_torch.toolbox.model import TimbreToolbox

RATE, FFT, HOP = 44100, 1024, 256
# Our eleven descriptors of a spectrum, by audioflux's names. Its flux stands for the variation.
SPECTRAL = "centroid spread skewness kurtosis slope decrease rolloff flux energy flatness crest"


def clips(count: int = 16, seconds: float = 3) -> torch.Tensor:
    return torch.stack([note(seconds, RATE, 110 + 37 * i, seed=i) for i in range(count)])


def ours(prefix: str = "", count: int = 16, seconds: float = 3) -> Callable[[], object]:
    toolbox = TimbreToolbox(RATE)
    names = [name for name in toolbox.summary_names if name.startswith(prefix)]
    return partial(toolbox.summary, clips(count, seconds), names=names)


def audioflux_descriptors() -> Callable[[], object]:
    sounds = clips().numpy()
    transform = audioflux.BFT(
        num=FFT // 2 + 1,
        radix2_exp=10,
        samplate=RATE,
        slide_length=HOP,
        window_type=WindowType.HAMM,
        scale_type=SpectralFilterBankScaleType.LINEAR,
        data_type=SpectralDataType.MAG,
    )

    def describe(sound: np.ndarray) -> np.ndarray:
        magnitude = transform.bft(sound, result_type=1)
        # A new object for each sound, since one keeps the sums of the spectrogram it saw first.
        spectral = audioflux.Spectral(transform.num, transform.get_fre_band_arr())
        spectral.set_time_length(magnitude.shape[-1])
        tracks = [getattr(spectral, name)(magnitude) for name in SPECTRAL.split()]
        return np.percentile(tracks, [25, 50, 75], axis=-1)

    return lambda: [describe(sound) for sound in sounds]


def librosa_five(count: int = 16) -> Callable[[], object]:
    """At its best: one spectrogram serves all five."""
    sounds = clips(count).numpy()

    def describe(sound: np.ndarray) -> list[object]:
        magnitude = np.abs(librosa.stft(sound, n_fft=FFT, hop_length=HOP, window="hamming"))
        centroid = librosa.feature.spectral_centroid(S=magnitude, sr=RATE)
        return [
            centroid,
            librosa.feature.spectral_bandwidth(S=magnitude, sr=RATE, centroid=centroid),
            librosa.feature.spectral_rolloff(S=magnitude, sr=RATE, roll_percent=0.95),
            librosa.feature.spectral_flatness(S=magnitude),
            librosa.feature.rms(S=magnitude, frame_length=FFT),
        ]

    describe(sounds[0])  # compiles its kernels
    return lambda: [describe(sound) for sound in sounds]


COMPARISONS = [
    Comparison(
        "The 11 `stft_magnitude` descriptors, audioflux's same set",
        partial(ours, "stft_magnitude."),
        audioflux_descriptors,
    ),
    Comparison("All 164 values of `TimbreToolbox`, librosa's five descriptors", ours, librosa_five),
    Comparison("The same, one clip", partial(ours, count=1), partial(librosa_five, 1)),
    Comparison(
        "`TimbreToolbox`, itself on ten times the duration, one clip",
        partial(ours, count=1),
        partial(ours, count=1, seconds=30),
        3,
    ),
]
