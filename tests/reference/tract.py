"""Tract features in NumPy and SciPy, step by step as the authors' program takes them."""

import numpy as np
from scipy.signal import oaconvolve


def gammachirp(center, time):
    """Eq. 1 at times in seconds, with the program's gain."""
    width, t = 0.055092975 * center + 17.4629, np.maximum(time, 1e-30)
    envelope = (
        center * np.sqrt((4 * np.pi * width) ** 7 / 720) * t**3 * np.exp(-2 * np.pi * width * t)
    )
    return envelope * np.exp(1j * (2 * np.pi * center * t - 3.7 * np.log(t)))


def impulse_responses(sample_rate):
    time = np.arange(round(0.4 * sample_rate)) / sample_rate
    return gammachirp(np.geomspace(40, 11025, 133)[:, None], time) / sample_rate


def filterbank(sound, responses, hop):
    return np.stack([oaconvolve(sound, taps)[: len(sound) : hop] for taps in responses])


def ratios(levels, time, down, up):
    """Eq. 8. `np.interp` holds the edges."""
    channels, frames = (np.arange(size) for size in levels.shape)
    before, after = (
        np.array(
            [
                np.interp(frames + sign * lag, frames, row)
                for row, lag in zip(levels, time, strict=True)
            ]
        )
        for sign in (-1, 1)
    )
    below, above = (
        np.array([np.interp(channels + lag, channels, column) for column in levels.T]).T
        for lag in (-down, up)
    )
    return levels - (before + after) / 2, levels - (below + above) / 2


def tract(ratio, distances, in_time, in_frequency):
    """Eq. 9, one box at a time."""
    result = np.empty_like(ratio)
    for channel, cells in enumerate(np.floor(distances).T + 1):
        time, down, up = np.ceil(np.round([in_time, in_frequency, in_frequency] * cells, 6)).astype(
            int
        )
        rows = np.pad(ratio[max(0, channel - down) : channel + up + 1], ((0, 0), (time, time)))
        for frame in range(ratio.shape[1]):
            result[channel, frame] = np.sqrt(np.mean(rows[:, frame : frame + 2 * time + 1] ** 2))
    return result


def shares(pulse, tone, weight, midpoint=8, slope=2.5):
    """Eq. 10 and 11, before the logarithm."""
    pulse, tone = ((1 + np.tanh(2 * slope * (cells - midpoint))) / 2 for cells in (pulse, tone))
    return np.array(
        [np.average(gate, weights=weight) for gate in (pulse, tone, (1 - pulse) * (1 - tone))]
    )
