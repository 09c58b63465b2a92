"""The Timbre Toolbox against peers that cover a part of it, on the same frames."""

from functools import partial

import audioflux
import librosa
import numpy as np
import torch
from audioflux.type import SpectralDataType, SpectralFilterBankScaleType, WindowType

import timbre_torch as tt
from benchmarks.comparison import Comparison
from benchmarks.harness import Call, clips, forward

RATE, FFT, HOP = 44100, 1024, 256
# Our eleven descriptors of a spectrum, by audioflux's names. Its flux stands for the variation.
SPECTRAL = "centroid spread skewness kurtosis slope decrease rolloff flux energy flatness crest"


def ours(device: torch.device, prefix: str = "", count: int = 16, seconds: float = 3) -> Call:
    features = tt.TimbreFeatures(RATE, features=[f"toolbox.{prefix}*"])
    return forward(features, clips(count, seconds), device)


def audioflux_descriptors(_: torch.device) -> Call:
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


def librosa_five(_: torch.device, count: int = 16) -> Call:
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


FIVE, ONE_CLIP = "librosa's five descriptors", partial(ours, count=1)
COMPARISONS = [
    Comparison(
        "The 11 `stft_magnitude` descriptors",
        partial(ours, prefix="stft_magnitude."),
        "audioflux's same set",
        audioflux_descriptors,
        5,
    ),
    Comparison("All 164 values of `TimbreToolbox`", ours, FIVE, librosa_five),
    Comparison("The same, one clip", ONE_CLIP, FIVE, partial(librosa_five, count=1)),
    Comparison("The same, one clip", ONE_CLIP, "Itself on 30 s", partial(ONE_CLIP, seconds=30)),
]
