"""ISO 532-1 step by step in NumPy, from the published tables and with the standard's branches."""

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.signal import lfilter, sosfilt

RATE = 48000


def tables(shared):
    names = "third_octave_filters", "low_bands", "critical_bands", "slopes"
    return [pd.read_csv(shared / "reference" / "loudness" / f"{name}.csv") for name in names]


def low_pass(signal, samples):
    pole = np.exp(-1 / samples)
    return lfilter([1 - pole], [1, -pole], signal)


def levels(pascals, filters):
    """(band, step), at 2 kHz."""
    rows = []
    for band, (_, sections) in enumerate(filters.groupby("nominal_hz")):
        biquads = np.ascontiguousarray(sections[["b0", "b1", "b2", "a0", "a1", "a2"]], float)
        power = (sosfilt(biquads, pascals) * sections["gain"].prod()) ** 2
        for _ in range(3):
            power = low_pass(power, RATE * 2 / (3 * min(1000 * 10 ** ((band - 16) / 10), 1000)))
        rows.append(10 * np.log10((power[::24] + 1e-12) / 4e-10))
    return np.array(rows)


def core(level, low_bands, bands, diffuse):
    limits, corrections = low_bands.to_numpy()[:, :1], low_bands.to_numpy()[:, 1:]
    fits = level[:11] + corrections <= limits
    row = np.where(fits.any(0), fits.argmax(0), -1)
    power = 10 ** ((level[:11] + corrections[row, np.arange(11)]) / 10)
    level = np.append(10 * np.log10(np.add.reduceat(power, [0, 6, 9])), level[11:])
    ear, extra, threshold, width = bands.to_numpy()[:20, 3:].astype(float).T
    excitation = level - ear + diffuse * extra
    ratio = 10 ** ((excitation - width - threshold) / 10)
    values = 0.0635 * 10 ** (0.025 * threshold) * ((0.75 + 0.25 * ratio) ** 0.25 - 1)
    values = np.where(excitation > threshold, values.clip(0), 0)
    values[0] *= min(1, 0.4 + 0.32 * values[0] ** 0.2)
    return np.append(values, 0)


def decay(inputs, substeps=24):
    """(step, band). The standard interpolates, which makes its switch of branches smooth."""
    step = 0.5 / substeps
    leap = expm(step * np.array([[-1 / 5 - 1 / 37.5, 1 / 37.5], [1 / 75, -1 / 75]]))
    u = v = last = np.zeros(inputs.shape[1])
    outputs = []
    for new in inputs:
        for share in np.arange(1, substeps + 1) / substeps:
            x = last + share * (new - last)
            free = np.where(u > v, leap @ np.stack([u, v]), u * np.exp(-step / 15))
            charged = x + (v - x) * np.exp(-step / 75)
            u, v = np.where(x >= u, [x, charged], [np.maximum(free[0], x), free[1]])
            v = np.minimum(np.where(free[0] == free[1], np.where(x >= u, charged, u), v), u)
        outputs.append(u)
        last = new
    return np.array(outputs)


def pattern(values, edges, slopes):
    """The corners (Bark, height) of the curve."""
    corners, place, height = [], 0.0, 0.0
    for band, (level, edge) in enumerate(zip(values, edges, strict=True)):
        while height > level and place < edge:
            row = slopes[np.argmax(slopes[:, 0] < height)]
            foot, steepness = max(row[0], level), row[min(band, 8)]
            if place + (height - foot) / steepness > edge:
                place, height = edge, height - (edge - place) * steepness
            else:
                place, height = place + (height - foot) / steepness, foot
            corners.append((place, height))
        height = max(height, level)
        corners += [(place + 1e-9, height), (edge + 1e-9, height)]
        place = edge
    return np.array(sorted(corners)).T


def analyse(pascals, shared, diffuse=False):
    """Loudness (frame,) and specific loudness (240, frame) of a sound at 48 kHz."""
    filters, low_bands, bands, slopes = tables(shared)
    steps = decay(
        np.array([core(x, low_bands, bands, diffuse) for x in levels(pascals, filters).T])
    )
    curves = [pattern(step, bands["upper_bark"].to_numpy(), slopes.to_numpy()) for step in steps]
    area = np.array([np.trapezoid(heights, barks) for barks, heights in curves])
    fine = np.interp(np.arange(24 * len(area)) / 24, np.arange(len(area)), area)
    total = 0.47 * low_pass(fine, 0.0035 * RATE) + 0.53 * low_pass(fine, 0.07 * RATE)
    specific = [np.interp(np.arange(1, 241) / 10 - 1e-7, *curve) for curve in curves[::4]]
    return total[::96], np.array(specific).T
