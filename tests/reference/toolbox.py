"""The paper's equations in plain NumPy and SciPy, for one sound or one spectrum at a time."""

import numpy as np
from scipy import signal, stats


def envelope(sound, rate, cutoff=5):
    analytic = signal.hilbert(sound, 4 * len(sound))[: len(sound)]
    return signal.sosfilt(signal.butter(3, cutoff, fs=rate, output="sos"), abs(analytic))


def frames(sound, rate, hop):
    size, hop = round(0.0232 * rate), round(hop * rate)
    padded = np.pad(sound, (size // 2, size))
    return np.stack([padded[start : start + size] for start in range(0, len(sound), hop)], -1)


def magnitudes(sound, rate):
    pieces = frames(sound, rate, 0.0058)
    window, size = np.hamming(len(pieces)), 2 ** int(np.ceil(np.log2(len(pieces))))
    spectra = np.fft.rfft(pieces * window[:, None], size, axis=0)
    return 2 * abs(spectra) / np.sqrt(size * (window**2).sum()), np.fft.rfftfreq(size, 1 / rate)


def gammatone_power(sound, rate, center):
    """At the full rate, from the textbook impulse response."""
    t, hop = np.arange(rate // 4) / rate, round(0.0058 * rate)
    shape = t**3 * np.exp(-2 * np.pi * 1.019 * 24.7 * (1 + 0.00437 * center) * t)
    output = signal.fftconvolve(sound, 2 * shape / shape.sum() * np.exp(2j * np.pi * center * t))
    power = np.pad(abs(output) ** 2, (hop // 2, 0))
    return np.array([power[start : start + hop].mean() for start in range(0, len(sound), hop)])


def spectral(a, f):
    """Eq. 7 to 15, of magnitudes."""
    p = a / a.sum()
    centroid = f @ p
    spread = np.sqrt((f - centroid) ** 2 @ p)
    return {
        "centroid": centroid,
        "spread": spread,
        "skewness": (f - centroid) ** 3 @ p / spread**3,
        "kurtosis": (f - centroid) ** 4 @ p / spread**4,
        "slope": np.polyfit(f, p, 1)[0],
        "decrease": ((a[1:] - a[0]) / np.arange(1, len(a))).sum() / a[1:].sum(),
        "rolloff": f[np.argmax(np.cumsum(a**2) > 0.95 * (a**2).sum())],
        "energy": (a**2).sum(),
        "flatness": stats.gmean(a) / a.mean(),
        "crest": a.max() / a.mean(),
    }


def variation(before, now):
    return 1 - before @ now / np.linalg.norm(before) / np.linalg.norm(now)


def autocorrelation(frame):
    full = np.correlate(frame, frame, "full")[len(frame) - 1 :]
    return full[1:13] / full[0]


def zero_crossing_rate(frame, rate):
    return np.count_nonzero(np.diff(np.sign(frame - frame.mean()))) * rate / len(frame)
