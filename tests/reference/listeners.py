"""The listeners' rule of docs/roughness.md in plain NumPy. Only the constants are shared."""

import numpy as np
from scipy import fft, special

from tests.reference import auditory as plain
from timbre_torch.auditory.roughness.constants import FITTED, KNOTS


def curve(values, fc):
    weights = np.exp(-2 * np.log2(fc[:, None] / KNOTS) ** 2) * (
        np.abs(np.log2(fc[:, None] / KNOTS)) < 3.5
    )
    return np.exp(weights @ np.log(values) / weights.sum(1))


def modulation_weight(f, fc):
    x = np.maximum(f, 0.01) / curve(FITTED.corner, fc)[:, None]
    knee, slopes = FITTED.knee * np.log(2), FITTED.rise + curve(FITTED.fall, fc)[:, None]
    tuning = x**FITTED.rise / (1 + x ** (1 / knee)) ** (knee * slopes)
    damping = np.exp(-np.pi / 2 * (f * 0.79 / (24.7 + fc[:, None] / 9.265)) ** 2)
    return tuning * damping / (damping**2 + 0.002**2)


def hann_mean(rows, half):
    window = np.hanning(2 * half + 1) / half
    return np.array(
        [np.convolve(row, window)[half : half + len(row)] for row in np.atleast_2d(rows)]
    )


def coarse(rows, frames, points=1):
    padded = np.pad(np.atleast_2d(rows), [(0, 0), (0, (frames + 9) * points - rows.shape[-1])])
    return hann_mean(padded, 9 * points)[:, :: 9 * points]


def roughness(e, fc):
    """The instantaneous roughness, without the constant eta."""
    e = e / e.max()
    n, size = e.shape[1], fft.next_fast_len(e.shape[1] + plain.RATE)
    f, frames = fft.rfftfreq(size, 1 / plain.RATE), (n - 1) // plain.STEP + 1

    def filtered(rows, gains):
        return fft.irfft(fft.rfft(rows, size) * gains, size)[:, :n]

    edge = np.minimum(np.arange(n), n - np.arange(n)) / plain.RATE
    intensity = e**4 * np.sin(np.pi / 2 * np.minimum(edge / 0.03, 1)) ** 4
    bands = plain.modulation_gains(f)
    passband = np.sqrt((bands[1:] ** 2).sum(0)) * special.erfc((f - 1102.5 + 13) / 3.6) / 2
    fluctuation = filtered(intensity, passband * modulation_weight(f, fc))[:, ::2]

    mean = filtered(intensity, np.exp(-np.pi * (f / 6.5) ** 2))[:, :: plain.STEP]
    slow = filtered(e, bands[0])[:, :: plain.STEP]
    level = coarse((1 - FITTED.trough_share) * mean + FITTED.trough_share * slow**4, frames)
    z = plain.erb_number(fc)
    level = (
        np.exp(-0.5 * ((z[:, None] - z) / 1.3) ** 2)
        * (z[1] - z[0])
        / (1.3 * np.sqrt(2 * np.pi))
        @ level
    )
    squared_depth = 2 * coarse(fluctuation**2, frames, 5) / (level + 1e-3 * level.max()) ** 2

    valid = coarse(np.ones(frames), frames)
    inside = hann_mean(valid, 6)
    lasting = inside * (inside / hann_mean(valid / (hann_mean(squared_depth, 3) + 1e-4), 6) - 1e-4)

    relative = fluctuation / ((e**2).max(1, keepdims=True) + 1e-5) ** 2
    covariance = np.cov(relative, bias=True)
    deviation = np.sqrt(np.diag(covariance) + 1e-10)
    gamma = np.pad(np.diag(covariance, 1) / (deviation[:-1] * deviation[1:]), 1)
    coherent = special.expit((gamma - 0.91) / 0.04)
    coherence = coherent[:-1] + coherent[1:] - coherent[:-1] * coherent[1:]
    w = np.exp(-0.5 * (np.array([plain.rise_share(row, 1e-4) for row in relative]) - 0.5))
    q = (level.sum(1) / level.sum(1).max() + 1e-3) ** (np.log10(3) / 4)
    weights = coherence * curve(FITTED.gain, fc) * plain.carrier_weight(fc) ** 2 * w**2 * q
    total = weights @ np.maximum(lasting, 0) ** (FITTED.depth_exponent / 2)
    total = total / (1 + (total / 2) ** 4) ** (1 / 6)
    return np.interp(np.arange(frames), 9 * np.arange(len(total)), total)
