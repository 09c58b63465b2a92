"""The cochleagram's equations at the full sample rate, in NumPy."""

import numpy as np
from scipy.signal import fftconvolve


def planes(sound, rate, centers, widths, windows, frame_rate, modulation_rates=()):
    """(plane, channel, frame): the mean power, and the depths of its modulation."""
    margin = round(rate / 2)
    lags = np.arange(-margin, margin + 1) / rate
    times = np.arange(-margin, len(sound) + margin) / rate
    frames = np.arange(int(len(sound) * frame_rate // rate) + 1) / frame_rate
    result = np.zeros((1 + len(modulation_rates), len(centers), len(frames)))
    for channel, (center, width, window) in enumerate(zip(centers, widths, windows, strict=True)):
        gabor = np.exp(-np.pi * (width * lags) ** 2 + 2j * np.pi * center * lags) * width / rate
        power = abs(2 * fftconvolve(sound, gabor)) ** 2
        for frame, time in enumerate(frames):
            near = abs(times - time) < window / 2
            offsets = times[near] - time
            weights = np.cos(np.pi * offsets / window) ** 4
            mean = np.average(power[near], weights=weights)
            result[0, channel, frame] = mean
            for plane, modulation in enumerate(modulation_rates, 1):
                wave = np.exp(2j * np.pi * modulation * offsets)
                swing = np.average((power[near] - mean) * wave, weights=weights)
                result[plane, channel, frame] = abs(swing)
    result[1:] /= result[0] + 1e-7 * result[0].max(0)
    return result
