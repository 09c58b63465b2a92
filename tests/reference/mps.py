"""Thoret, Depalle and McAdams (2016) in plain NumPy, at 44.1 kHz."""

import numpy as np
from scipy.signal import get_window

RATE, WIDTH, HOP = 44100, 2048, 512
WINDOW = get_window("hamming", WIDTH)


def stft(sound):
    padded = np.pad(sound, WIDTH // 2)
    frames = [padded[start : start + WIDTH] * WINDOW for start in range(0, len(sound), HOP)]
    return np.fft.rfft(frames).T


def istft(spectra, length):
    total, weight = np.zeros((2, length + WIDTH))
    for index, frame in enumerate(np.fft.irfft(spectra.T)):
        total[index * HOP :][:WIDTH] += frame * WINDOW
        weight[index * HOP :][:WIDTH] += WINDOW**2
    return total[WIDTH // 2 :][:length] / weight[WIDTH // 2 :][:length]


def equation_1(sound, scales, rates):
    """The double integral as a sum, at scales in cycles/kHz and rates in hertz."""
    magnitude = np.abs(stft(sound)) / RATE
    df, dt = RATE / WIDTH, HOP / RATE
    f, t = np.arange(magnitude.shape[0]) * df, np.arange(magnitude.shape[1]) * dt
    along_f = np.exp(-2j * np.pi * np.outer(scales / 1000, f))
    along_t = np.exp(-2j * np.pi * np.outer(t, rates))
    return along_f @ magnitude @ along_t * df * dt


def equation_2(scales, rates, scale, rate, scale_width=4, rate_width=5):
    s, r = (np.abs(scales)[:, None] - scale) / scale_width, (np.abs(rates) - rate) / rate_width
    return np.exp(-(s**2) / 2) * np.exp(-(r**2) / 2)


def equation_3(wanted, achieved):
    with np.errstate(divide="ignore"):
        y, b = np.maximum(np.log(wanted), -100), np.maximum(np.log(achieved), -100)
    return 100 * np.abs((y - b) / y).mean()


def filtered(sound, scale, rate, shape=None):
    """The spectrogram under one bubble, by a 2-D FFT padded to `shape`."""
    magnitude = np.abs(stft(sound))
    bins, frames = shape or magnitude.shape
    scales, rates = np.fft.fftfreq(bins, RATE / WIDTH / 1000), np.fft.fftfreq(frames, HOP / RATE)
    kept = np.fft.fft2(magnitude, (bins, frames)) * equation_2(scales, rates, scale, rate)
    return np.fft.ifft2(kept).real[: magnitude.shape[0], : magnitude.shape[1]]


def griffin_lim(target, phasors, length, iterations=25):
    sound = istft(target * phasors, length)
    for _ in range(iterations):
        sound = istft(target * np.exp(1j * np.angle(stft(sound))), length)
    return sound


def arpeggio():
    """Three harmonic notes of half a second, like the paper's stimuli."""
    t, k = np.arange(RATE // 2) / RATE, np.arange(1, 21)[:, None]
    shape = np.minimum(t / 0.02, 1) * np.sin(np.pi / 2 * np.minimum((0.5 - t) / 0.05, 1)) ** 2
    notes = [shape * (0.1 / k * np.sin(2 * np.pi * k * f * t)).sum(0) for f in (185, 261.6, 370)]
    return np.concatenate(notes) + 1e-4 * np.random.RandomState(0).standard_normal(3 * len(t))
