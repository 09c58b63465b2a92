"""The paper's equations in plain NumPy and SciPy, for one sound or one spectrum at a time."""

import numpy as np
from scipy import signal, special, stats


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


def erb(frequency):
    return 24.7 + frequency / 9.265


def gammatone_power(sound, rate, center):
    """At the full rate, from the textbook impulse response."""
    t, hop = np.arange(rate // 4) / rate, round(0.0058 * rate)
    shape = t**3 * np.exp(-2 * np.pi * 1.019 * erb(center) * t)
    output = signal.fftconvolve(sound, 2 * shape / shape.sum() * np.exp(2j * np.pi * center * t))
    power = np.pad(abs(output) ** 2, (hop // 2, 0))
    return np.array([power[start : start + hop].mean() for start in range(0, len(sound), hop)])


def gammatone_reading_plan(centers, rate):
    """For each band, how many samples its filter lasts and how often it is read in a hop.

    Bands whose widths lie in the same two thirds of an octave share both numbers.
    """
    widths, hop = erb(np.asarray(centers)), round(0.0058 * rate)
    groups = np.floor(1.5 * np.log2(widths[-1] / widths))
    for group in groups:
        shared = widths[groups == group]
        taps = int(np.ceil(18 * rate / (2 * np.pi * 1.019 * shared.min())))
        yield taps, max(2, int(np.ceil(3 * shared.max() * hop / rate)))


def four_pole_power(sound, rate, center, taps=None, readings=None):
    """From four complex poles in a row. By default all of the response, read at every sample."""
    hop = round(0.0058 * rate)
    taps, readings = taps or rate // 4, readings or hop
    pole = np.exp(2 * np.pi * (1j * center - 1.019 * erb(center)) / rate)
    response = signal.unit_impulse(taps, dtype=complex)
    for _ in range(4):
        response = signal.lfilter([1], [1, -pole], response)
    output = signal.fftconvolve(sound, 2 * response / abs(response).sum())
    power = np.pad(abs(output) ** 2, (hop // 2, hop))
    offsets = (2 * np.arange(readings) + 1) * hop // (2 * readings)
    return power[np.arange(0, len(sound), hop)[:, None] + offsets].mean(-1)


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


# The stand-ins of docs/toolbox.md, whose gradients the hard decisions take. Frames come last.


def soft_rolloff(powers, axis):
    """The running sum passes a sigmoid instead of a step."""
    axis = np.broadcast_to(axis.reshape(len(axis), -1), powers.shape)
    short = special.expit((0.95 - np.cumsum(powers, 0) / powers.sum(0)) / (0.05 / 4))
    return axis[0] + (short[:-1] * np.diff(axis, axis=0)).sum(0)


def rice_rate(frames, rate):
    """The rate at which a sine or a Gaussian noise with this much change would cross zero."""
    ratio = (np.diff(frames, axis=0) ** 2).sum(0) / (len(frames) * frames.var(0))
    return 2 * rate / np.pi * np.arcsin(np.sqrt(ratio) / 2)


def quantile_weights(ranks, share):
    """Each frame's say: a Gaussian over its rank, a tenth of the frames wide."""
    weights = stats.norm.pdf((ranks + 0.5) / len(ranks), share, 0.1)
    return weights / weights.sum()
