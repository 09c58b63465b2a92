"""The modulation power spectrum and its filter against plain NumPy, librosa and torchaudio."""

from collections.abc import Callable
from functools import partial

import librosa
import numpy as np
import torch
import torchaudio.functional
from soundsig import sound as soundsig

import timbre_torch as tt
from benchmarks.comparison import Comparison
from benchmarks.harness import Call, clips, forward
from tests.reference import mps as plain

CENTERS = [(scale, rate) for scale in (0, 6, 15, 21) for rate in (0, 15, 30, 41.25)]


def arpeggio() -> torch.Tensor:
    return torch.from_numpy(plain.arpeggio()).float()


def our_spectrum(device: torch.device) -> Call:
    return forward(tt.ModulationPowerSpectrum(plain.RATE), clips(), device)


def with_soundsig(_: torch.device, transform: Callable[..., object] = soundsig.mps) -> Call:
    """With our hop and a Gaussian window as long as ours. Its defaults take longer."""
    spacing = 6 * plain.RATE / (2 * np.pi * plain.WIDTH)

    def spectrum(sound: np.ndarray) -> object:
        times, hertz, cells, _ = soundsig.spectrogram(
            sound, plain.RATE, plain.RATE / plain.HOP, spacing
        )
        return transform(20 * np.log10(np.abs(cells) + 1e-9), hertz, times)

    sounds = clips().double().numpy()
    return lambda: [spectrum(sound) for sound in sounds]


def numpy_spectrum(_: torch.device) -> Call:
    def spectrum(sound: np.ndarray) -> np.ndarray:
        magnitude = np.abs(librosa.stft(sound, window="hamming"))
        return np.abs(np.fft.rfft2(magnitude.T, (512, 1152)))

    sounds = clips().numpy()
    spectrum(sounds[0])  # compiles librosa's kernels
    return lambda: [spectrum(sound) for sound in sounds]


def our_filter(device: torch.device) -> Call:
    bubbles = tt.Bubble(*zip(*CENTERS, strict=True))
    return forward(tt.ModulationFilter(plain.RATE, bubble=bubbles), arpeggio(), device)


def targets() -> np.ndarray:
    """The peers are given the filtered spectrograms, and only have to invert them."""
    return np.abs([plain.filtered(plain.arpeggio(), *center) for center in CENTERS]).astype("f4")


def with_librosa(_: torch.device) -> Call:
    magnitudes = targets()
    librosa.griffinlim(magnitudes[0], n_iter=1)
    return lambda: [librosa.griffinlim(one, n_iter=25, window="hamming") for one in magnitudes]


def with_torchaudio(device: torch.device) -> Call:
    invert = partial(
        torchaudio.functional.griffinlim,
        window=torch.hamming_window(plain.WIDTH, device=device),
        n_fft=plain.WIDTH,
        hop_length=plain.HOP,
        win_length=plain.WIDTH,
        power=1,
        n_iter=25,
        momentum=0.9,
        length=None,
        rand_init=True,
    )
    magnitudes = torch.from_numpy(targets()).to(device)
    if device.type != "cpu":
        return partial(invert, magnitudes)
    # One at a time is its faster way on a processor.
    return lambda: [invert(one) for one in magnitudes]


SPECTRUM, FILTER = "`ModulationPowerSpectrum`", "`ModulationFilter`"
COMPARISONS = [
    Comparison(SPECTRUM, our_spectrum, "soundsig's `spectrogram` and `mps`", with_soundsig),
    Comparison(
        SPECTRUM,
        our_spectrum,
        "soundsig's `spectrogram` and one `mtfft`",
        partial(with_soundsig, transform=soundsig.mtfft),
    ),
    Comparison(SPECTRUM, our_spectrum, "`librosa.stft` and NumPy's FFT", numpy_spectrum),
    Comparison(FILTER, our_filter, "librosa's Griffin-Lim alone", with_librosa),
    Comparison(FILTER, our_filter, "torchaudio's Griffin-Lim alone", with_torchaudio),
]
