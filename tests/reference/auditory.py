"""Adeli's equations in plain NumPy and SciPy: one sound, one FFT, every sample, float64.

It shares no code with the package. The choices that the paper leaves open (the tapers, the
floors and the interpolated rise time) are those of docs/auditory.md.
"""

from math import gcd
from types import SimpleNamespace

import numpy as np
from scipy import fft, special
from scipy.interpolate import BSpline, CubicSpline

RATE = 4410
STEP = 10
SILENCE = 0.5  # seconds of zeros after the sound, so that no filter wraps round
H = np.array(
    [0, 0.8, 1, 1, 0.985, 0.97, 0.955, 0.905, 0.855, 0.805, 0.755, 0.705, 0.529, 0.353, 0.177]
)


def erb_number(f):
    return 9.265 * np.log(1 + f / 228.8455)  # Eq. 2


def erb_frequency(number):
    return 228.8455 * (np.exp(number / 9.265) - 1)


def gaussian(f, center):
    width = (24.7 + center / 9.265) / 0.79  # Eq. 1
    return np.exp(-np.pi * ((f - center) / width) ** 2)


def taper(f, sample_rate):
    return special.erfc((13 - f) / 3.6) * special.erfc((13 - (sample_rate / 2 - f)) / 3.6) / 4


def centers(sample_rate):
    every = erb_frequency(np.linspace(0, erb_number(22050), 86)[2:])
    return every[every <= sample_rate / 2 + 1e-6]


def analytic(spectrum, gains, size):
    """The analytic signal, in `size` samples, of a filtered real signal with that one-sided FFT."""
    return fft.ifft(2 * spectrum * gains, size)


def envelopes(x, sample_rate, floor=1e-5):
    """Section II-A: filter, take the Hilbert envelope, decimate (Eq. 3) and compress."""
    # Where 4410 does not divide the rate, the inverse FFT resamples to the next multiple.
    factor = -(-sample_rate // RATE)
    unit = sample_rate // gcd(sample_rate, RATE)
    size = unit * fft.next_fast_len(int((len(x) + SILENCE * sample_rate) / unit) + 1)
    resampled = size * factor * RATE // sample_rate
    spectrum, f = fft.rfft(x, size, norm="forward") * resampled, fft.rfftfreq(size, 1 / sample_rate)
    spectrum = spectrum * taper(f, sample_rate)
    count = (len(x) - 1) * RATE // sample_rate + 1
    e = np.array(
        [
            np.abs(analytic(spectrum, gaussian(f, fc), resampled))[::factor][:count]
            for fc in centers(sample_rate)
        ]
    )
    return e**2 / (e**2 + (floor * e.max()) ** 2) ** 0.75


def inhibit(e, sample_rate):
    f = np.arange(0, sample_rate / 2, 1.0)
    gains = np.array([gaussian(f, fc) for fc in centers(sample_rate)]) * taper(f, sample_rate)
    inhibited = e.copy()
    for channel in range(len(e)):
        neighbours = [j for j in (channel - 1, channel + 1) if 0 <= j < len(e)]
        overlaps = np.array([gains[channel] @ gains[j] for j in neighbours])  # Eq. 5
        inhibited[channel] -= overlaps / overlaps.sum() @ e[neighbours]  # Eq. 4, 6
    return (inhibited + np.abs(inhibited)) / 2  # Eq. 7


def modulation_gains(f):
    bank = np.array([gaussian(f, fc) for fc in erb_frequency(np.arange(40))])
    gains = bank[:15] * taper(f, RATE) / np.sqrt((bank**2).sum(0))
    gains[0] = bank[0]
    return gains


def modulation_bands(e):
    """Yield the 15 analytic bands of each channel."""
    size = fft.next_fast_len(e.shape[-1] + int(SILENCE * RATE))
    gains = modulation_gains(fft.rfftfreq(size, 1 / RATE))
    gains[:, 0] /= 2  # 0 Hz has no mirror image
    for channel in e:
        yield analytic(fft.rfft(channel, size), gains, size)[:, : e.shape[-1]]


def carrier_weight(fc):
    x = erb_number(fc) / 50
    return x**0.75 * (1 - x) ** 1.65 / (0.3125**0.75 * 0.6875**1.65)


def rise_share(f, floor):
    """T/N, with the slope interpolated linearly between samples."""
    slope = np.diff(f)
    size = np.hypot(slope, floor)
    return 0.5 + np.sum((slope[1:] + slope[:-1]) / (size[1:] + size[:-1])) / (2 * len(f))


def counted_rise_share(f, floor):
    """T/N to the letter of Eq. 16."""
    return np.sum(np.diff(f) > 0) / len(f)


def roughness(e, fc, rise_share=rise_share):
    """Section II-C, without the constant eta."""
    floor = 1e-5 * e.max()
    d, m, f, flutter = [], [], [], 0
    for bands in modulation_bands(e):
        slow = bands[0].real
        a = np.sqrt(np.sum((H[2:, None] * np.abs(bands[2:])) ** 2, axis=0))  # Eq. 11
        top = slow[::STEP].max() + floor
        m.append(a / top / (slow / top + np.exp(-40 * slow / top)))  # Eq. 12, 13
        d.append(slow)
        f.append(bands[2:].real.sum(0))
        flutter += np.mean(np.abs(bands[1, ::STEP]) ** 2) / 2

    covariance = np.cov(f, bias=True)
    deviation = np.sqrt(np.diag(covariance) + floor**2)
    gamma = np.pad(np.diag(covariance, 1) / (deviation[:-1] * deviation[1:]), 1)  # Eq. 14, 15
    w = np.exp(-0.5 * (np.array([rise_share(row, 10 * floor) for row in f]) - 0.5))  # Eq. 16
    rms = np.sqrt(np.mean(e**2, axis=1))
    q = rms / rms.max()  # Eq. 17
    g = carrier_weight(fc)
    specific = (((gamma[:-1] + gamma[1:]) / 2 * g * q * w)[:, None] * np.array(m)) ** 2  # Eq. 18
    return specific, np.array(d), flutter / np.sum(rms**2)


def analyse(x, sample_rate, eta=1.0, **options):
    e = envelopes(x, sample_rate)
    inhibited = inhibit(e, sample_rate)
    specific, d, flutter = roughness(e, centers(sample_rate), **options)
    instantaneous = eta * specific.sum(0)[::STEP]  # Eq. 19
    return SimpleNamespace(
        inhibited=inhibited,
        spectrum=inhibited.mean(1),  # Eq. 8
        envelope=np.sqrt(np.sum(d**2, axis=0))[::STEP],  # Eq. 21
        roughness=instantaneous,
        effective_roughness=np.sqrt(np.mean(instantaneous**2)),  # Eq. 20
        flutter=flutter,
    )


def classification_features(spectrum, envelope):
    """Section III-B2: 42 spectral, 40 onset and 20 offset features."""
    bands = np.pad(spectrum, (0, 84 - len(spectrum)), constant_values=np.nan).reshape(42, 2)
    bands = np.array([pair[~np.isnan(pair)].mean() if pair[0] >= 0 else 0 for pair in bands])
    times = np.arange(len(envelope)) * STEP / RATE
    end = times[-1]
    total = max(end, 3.6)
    spline = CubicSpline(times, envelope / envelope.max())

    def window_mean(start):
        stretched = start + (np.arange(600) + 0.5) / 10000
        knots = [0, end / 3, total - end / 3, total]
        return spline(np.interp(stretched, knots, [0, end / 3, 2 * end / 3, end])).mean()

    starts = np.concatenate([0.06 * np.arange(40), total - 0.06 * np.arange(20, 0, -1)])
    return np.concatenate([bands / bands.max(), [window_mean(start) for start in starts]])


def descriptors(out, sample_rate):
    """Section III-C, by name."""
    values = {"effective_roughness": out.effective_roughness, "flutter": out.flutter}
    times = np.arange(len(out.envelope)) * STEP / RATE
    for domain, profile, axis in [
        ("spectral", out.spectrum, erb_number(centers(sample_rate))),
        ("temporal", out.envelope, times),
    ]:
        weights = profile**3 / (profile**2 + (1e-3 * profile.max()) ** 2)
        centroid = np.average(axis, weights=weights)  # Eq. 27
        m2, m3, m4 = (np.average((axis - centroid) ** n, weights=weights) for n in (2, 3, 4))
        values[f"{domain}_centroid"] = centroid
        values[f"{domain}_spread"] = m2**0.5
        values[f"{domain}_skewness"] = m3 / m2**1.5
        values[f"{domain}_kurtosis"] = m4 / m2**2
        values[f"{domain}_deviation"] = np.std(profile) / profile.max()

    lifted = out.spectrum + 0.01 * out.spectrum.mean()
    values["spectral_flatness"] = np.exp(np.log(lifted).mean()) / lifted.mean()

    window = np.hanning(91)
    frames = np.array([np.convolve(row, window)[45 : 45 + len(row) : 45] for row in out.inhibited])
    values["spectral_flux"] = np.linalg.norm(np.diff(frames)) / np.linalg.norm(frames)

    level = np.pad(out.envelope, 3)
    frames = np.arange(2, len(level) - 2, 1e-3)
    level = BSpline(np.arange(len(level) + 3) - 1.5, level, 2)(frames)
    start, end = (frames[np.argmax(level >= share * level.max())] for share in (0.1, 0.9999))
    values["log_attack_time"] = np.log10(max(end - start, 1) * STEP / RATE)
    return values
