"""Measures of a sound in plain NumPy and SciPy, which show whether steering has changed it."""

import numpy as np
from scipy import signal


def centroid(sound, rate):
    frequencies, power = signal.periodogram(np.asarray(sound, float), rate)
    return np.average(frequencies, weights=power)


def treble_share(sound, rate, edge):
    frequencies, power = signal.periodogram(np.asarray(sound, float), rate, ("tukey", 0.02))
    return power[frequencies > edge].sum() / power.sum()


def rise(sound, rate):
    """From 10 to 90 % of the peak of the Hilbert envelope, smoothed over 20 ms."""
    window = signal.windows.hann(round(0.02 * rate))
    envelope = signal.fftconvolve(abs(signal.hilbert(np.asarray(sound), 2 * len(sound))), window)
    start, end = (np.argmax(envelope >= level * envelope.max()) for level in (0.1, 0.9))
    return (end - start) / rate


def depth(sound):
    """The depth of a sinusoidal modulation, over the middle three fifths."""
    envelope = abs(signal.hilbert(np.asarray(sound)))[len(sound) // 5 : -len(sound) // 5]
    return 2**0.5 * envelope.std() / envelope.mean()


def levels(before, after, rate, seconds):
    """The change in decibels in each block that lies within 30 dB of the strongest."""
    size = round(seconds * rate)
    old, new = (
        np.square(np.asarray(x)[: len(x) // size * size]).reshape(-1, size).sum(1)
        for x in (before, after)
    )
    loud = old >= 1e-3 * old.max()
    return 10 * np.log10(new[loud] / old[loud])


def noise_share(sound, rate, pitch):
    """Twice the share of the energy that lies midway between harmonics, in the median frame."""
    size = min(round(max(0.1, 16 / pitch) * rate), len(sound))
    frequencies, _, power = signal.spectrogram(
        np.asarray(sound, float), rate, "blackman", size, size // 2
    )
    between = (abs(frequencies / pitch % 1 - 0.5) < 0.25) & (frequencies > pitch / 2)
    power = power[:, power.sum(0) >= 1e-4 * power.sum(0).max()]
    return np.median(2 * power[between].sum(0) / power.sum(0))


def partials(sound, rate, pitch, count=20):
    """The frequencies and energies of the first partials, each looked for beyond the last."""
    frequencies, power = signal.periodogram(
        np.asarray(sound, float), rate, ("tukey", 0.02), 4 * len(sound)
    )
    found, energies = [0.0], []
    for number in range(1, min(count, int(0.4 * rate / pitch)) + 1):
        expected = found[-1] * number / (number - 1) if number > 1 else pitch
        nearby = abs(frequencies - expected) < 0.4 * pitch
        is_peak = nearby.any() and power[nearby].max() > 50 * np.median(power[nearby])
        centre = (
            np.average(frequencies[nearby], weights=power[nearby] ** 2) if is_peak else expected
        )
        found.append(centre)
        energies.append(power[nearby].sum())
    return np.array(found[1:]), np.array(energies)
