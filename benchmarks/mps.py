"""The modulation power spectrum and its filter against plain NumPy, librosa and torchaudio."""

from collections.abc import Callable
from functools import partial

import librosa
import numpy as np
import torch
import torchaudio.functional

from benchmarks.harness import Comparison
from tests.reference import mps as plain
from timbre_torch.mps.bubble import Bubble
from timbre_torch.mps.filter import ModulationFilter
from timbre_torch.mps.spectrum import ModulationPowerSpectrum

CENTERS = [(scale, rate) for scale in (0, 6, 15, 21) for rate in (0, 15, 30, 41.25)]


def arpeggio() -> torch.Tensor:
    return torch.from_numpy(plain.arpeggio()).float()


def our_spectrum() -> Callable[[], object]:
    return partial(ModulationPowerSpectrum(plain.RATE), arpeggio().repeat(16, 1))


def numpy_spectrum() -> Callable[[], object]:
    def spectrum(sound: np.ndarray) -> np.ndarray:
        magnitude = np.abs(librosa.stft(sound, window="hamming"))
        return np.abs(np.fft.rfft2(magnitude.T, (512, 1152)))

    sounds = arpeggio().repeat(16, 1).numpy()
    spectrum(sounds[0])  # compiles librosa's kernels
    return lambda: [spectrum(sound) for sound in sounds]


def our_filter() -> Callable[[], object]:
    bubbles = Bubble(*zip(*CENTERS, strict=True))
    return partial(ModulationFilter(plain.RATE, bubble=bubbles), arpeggio())


def targets() -> np.ndarray:
    """The peers are given the filtered spectrograms, and only have to invert them."""
    return np.abs([plain.filtered(plain.arpeggio(), *center) for center in CENTERS]).astype("f4")


def with_librosa() -> Callable[[], object]:
    magnitudes = targets()
    librosa.griffinlim(magnitudes[0], n_iter=1)
    return lambda: [librosa.griffinlim(one, n_iter=25, window="hamming") for one in magnitudes]


def with_torchaudio() -> Callable[[], object]:
    invert = partial(
        torchaudio.functional.griffinlim,
        window=torch.hamming_window(plain.WIDTH),
        n_fft=plain.WIDTH,
        hop_length=plain.HOP,
        win_length=plain.WIDTH,
        power=1,
        n_iter=25,
        momentum=0.9,
        length=None,
        rand_init=True,
    )
    magnitudes = torch.from_numpy(targets())
    # One at a time is its faster way on a processor.
    return lambda: [invert(one) for one in magnitudes]


COMPARISONS = [
    Comparison(
        "`ModulationPowerSpectrum`, `librosa.stft` and NumPy's FFT", our_spectrum, numpy_spectrum
    ),
    Comparison("`ModulationFilter`, librosa's Griffin-Lim alone", our_filter, with_librosa, 3),
    Comparison(
        "`ModulationFilter`, torchaudio's Griffin-Lim alone", our_filter, with_torchaudio, 3
    ),
]
