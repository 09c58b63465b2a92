"""The loss's equations in NumPy, on the cochleagram at the full sample rate."""

import numpy as np

from tests.reference.cochleagram import planes

FLOOR, EXPONENT = 1e-8, 0.1


def cochleagram(sound, rate, frame_rate, sharpness, per_erb):
    low, high = 9.265 * np.log1p(np.array([20, rate / 2]) / 228.8455)
    numbers, step = np.linspace(low, high, 1 + round(per_erb * (high - low)), retstep=True)
    centers = 228.8455 * np.expm1(numbers / 9.265)
    widths = (24.7 + centers / 9.265) / 0.79 * max(step, 1) / sharpness
    (power,) = planes(sound, rate, centers, widths, [3 / frame_rate] * len(centers), frame_rate)
    return (power + FLOOR) ** EXPONENT - FLOOR**EXPONENT


def modulation(frames):
    """Of frames at 400 a second, under Hann windows of 0.64 s."""
    window, floor = np.sin(np.pi * np.arange(256) / 256) ** 2, (0.01 * FLOOR**EXPONENT) ** 2
    padded, values = np.pad(frames, ((0, 0), (128, 128))), []
    for start in range(0, frames.shape[1], 64):
        piece = padded[:, start : start + 256]
        level = np.average(piece, 1, window) ** 2
        variances = 2 * abs(np.fft.rfft(piece * window)[:, 2:]) ** 2 / (256 * window @ window)
        for rate in (2, 4, 8, 16, 32, 64, 128):
            octaves = np.log2(np.arange(2, 129) / 0.64 / rate).clip(-1, 1)
            swing = variances @ np.cos(np.pi / 2 * octaves) ** 2
            values.append(np.sqrt(level * swing / (swing + level / 100 + floor) + floor))
    return np.array(values)


def peaks(frames):
    power = (frames + FLOOR**EXPONENT) ** (1 / EXPONENT)
    return np.sqrt(power / power.sum(0)) * power.sum(0) ** EXPONENT


def components(a, b, rate):
    fine, usual, fast = (
        [cochleagram(sound, rate, *scale) for sound in (a, b)]
        for scale in [(25, 4, 4), (100, 1, 1.3), (400, 0.5, 0.5)]
    )
    return {
        "partials": 3 * abs(fine[0] - fine[1]).mean(),
        "spectrum": abs(usual[0] - usual[1]).mean(),
        "transients": abs(fast[0] - fast[1]).mean(),
        "peaks": np.linalg.norm(peaks(fine[0]) - peaks(fine[1]), axis=0).mean(),
        "modulation": 3 * abs(modulation(fast[0]) - modulation(fast[1])).mean(),
    }
