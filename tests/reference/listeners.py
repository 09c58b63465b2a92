"""The listeners' rule of docs/roughness.md in plain NumPy. Only the constants are shared."""

import numpy as np
from scipy import fft, signal, special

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


def every(rows, hop, count):
    """Means under Hann windows of two hops."""
    padded = np.pad(rows, [(0, 0), (0, max(0, count * hop - rows.shape[-1]))])
    return hann_mean(padded, hop)[:, ::hop][:, :count]


def stretched(rows, hop, length):
    return np.array([np.interp(np.arange(length), hop * np.arange(len(x)), x) for x in rows])


def threshold(fc):
    khz = fc / 1000
    decibels = 3.64 * khz**-0.8 - 6.5 * np.exp(-0.6 * (khz - 3.3) ** 2) + 1e-3 * khz**4
    return 10 ** ((np.minimum(decibels, 90) - 60) / 10)


def regularity(bands, level):
    window = signal.get_window("hann", 448)
    padded = np.pad(bands, [(0, 0), (224, 600)])
    pieces = np.stack([padded[:, 63 * step :][:, :448] for step in range(level.shape[1])], 1)
    rates, density = signal.periodogram(pieces, 1323, window, detrend=False)
    density[..., 0] *= 2
    rates, power = rates[:152], density[..., :152] * rates[1]
    weights = (level / level.sum(0)) ** 0.3 / (power.sum(-1) + 0.05**2)
    summary = (weights[..., None] * power).sum(0) * (1 + (rates / 80) ** 2) ** 0.75 + 1e-12
    concentration = (summary**2).sum(-1) / summary.sum(-1) ** 2
    excess = 0.0007 * np.logaddexp(0, (concentration - 0.011) / 0.0007) / 0.035
    return excess / np.hypot(1, excess)


def roughness(e, fc, full_scale_db=None):
    """The instantaneous roughness, without the constant eta."""
    n, size = e.shape[1], fft.next_fast_len(e.shape[1] + plain.RATE) // 10 * 10
    f, frames = fft.rfftfreq(size, 1 / plain.RATE), (n - 1) // plain.STEP + 1
    steps, z, bands = -(-frames // 21) + 1, plain.erb_number(fc), plain.modulation_gains(f)

    def local(rows):
        return hann_mean(every(rows, 63, steps), 4)

    slow = fft.irfft(fft.rfft(e, size) * bands[0], size)[:, : n : plain.STEP]
    mean = hann_mean(every(e**4, 70, 3 * steps), 14)
    troughs = hann_mean(every(slow**4, 7, 3 * steps), 14)
    if full_scale_db is None:
        total = every(e**4, 70, (n - 1) // 70 + 1).sum(0) * 0.79 * np.sqrt(2) * (z[1] - z[0])
        unit = 4 / np.average(total, weights=mean.sum(0)[: len(total)])
    else:
        unit = 2 * 10 ** ((full_scale_db - 60) / 10)
    distance = np.abs(z[:, None] - z)
    masking = np.exp(-0.5 * (distance / 1.3) ** 2) + 1.5e-3 * 10 ** (-distance / 10)
    level = (1 - FITTED.trough_share) * mean + FITTED.trough_share * troughs
    level = unit * masking @ level * (z[1] - z[0]) / (1.3 * np.sqrt(2 * np.pi))
    gains = (level + threshold(fc)[:, None]) ** -0.25

    edge = np.minimum(np.arange(n), n - np.arange(n)) / plain.RATE
    fade = np.sin(np.pi / 2 * np.minimum(edge / 0.03, 1)) ** 2
    adapted = unit * (e * fade * stretched(gains, 70, n)) ** 4
    passband = np.sqrt((bands[1:] ** 2).sum(0)) * special.erfc((f - 661.5 + 13) / 3.6) / 2
    spectra = fft.rfft(adapted, size) * passband * modulation_weight(f, fc)
    y = fft.irfft(spectra, 3 * size)[:, : 3 * n - 2 : 10] * 3
    level = every(level + 1e-12, 3, steps)

    power = local(y**2)
    gamma = local(y[1:] * y[:-1]) / np.sqrt((power[1:] + 1e-8) * (power[:-1] + 1e-8))
    coherent = np.pad(special.expit((gamma - 0.75) / 0.1), [(1, 1), (0, 0)])
    coherence = coherent[:-1] + coherent[1:] - coherent[:-1] * coherent[1:]

    members = np.maximum(0, 1 - np.abs(z / 4 - np.arange(z[-1] // 4 + 2)[:, None]))
    broad = members * plain.carrier_weight(fc) * (z[1] - z[0]) / 4 @ y
    padded = np.pad(broad, [(0, 0), (1, 2)])
    slope, squares = padded[:, 2:] - padded[:, :-2], padded[:, 1:-1] ** 2
    rounding = 0.25 * slope**2
    moduli = (squares + 0.3 * rounding) / np.sqrt(squares + rounding + 1e-8)
    fill = np.pi**2 / 8 * local(moduli) ** 2 / (local(squares) + 1e-8) + 1e-4
    w = np.exp(0.15 * np.tanh(local(slope**3) / (local(slope**2) + 4e-8) ** 1.5 / 2))

    carrier = curve(FITTED.gain, fc) * plain.carrier_weight(fc) ** 2
    specific = carrier[:, None] * (2 * power) ** (FITTED.depth_exponent / 2) * coherence
    specific *= regularity(broad, members @ level) * (members.T @ w) ** 2
    specific /= (1 + (specific.sum(0) / 2) ** 4) ** (1 / 6)
    specific *= members.T @ fill * level ** (np.log10(3) / 4)
    return stretched(specific, 21, frames).sum(0)
