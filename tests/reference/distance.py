"""The distance's profiles as docs/distance.md defines them, from a spectrogram (channel, frame)."""

import numpy as np
from scipy.signal import ShortTimeFFT
from scipy.special import betainc

FRAME_RATE = 400


def step(x):
    return betainc(3, 3, np.clip(x, 0, 1))


def unit(vector):
    return vector / np.linalg.norm(vector)


def from_top(shares):
    return np.array([shares[k:].sum() for k in range(len(shares))])


def time_above(level, frame_rate=FRAME_RATE):
    return np.array([step(5 * level - k).sum() / frame_rate for k in range(5)])


def modulation(frames, duration=None, frame_rate=FRAME_RATE):
    transform = ShortTimeFFT.from_window("hann", frame_rate, 3 * frame_rate, 2 * frame_rate)
    # SciPy centres its first window on sample 0, where the layer's windows start.
    margin = 3 * frame_rate // 2
    power = transform.spectrogram(np.pad(frames, ((0, 0), (margin, margin)))).sum((0, 2))
    shares, rates = power[1:] / power.sum(), transform.f[1:]
    if duration is not None:
        shares = shares * step(rates * duration - 1.5)
    bands = [np.exp(-(((np.log2(rates) - k / 2) / 0.35) ** 2)) @ shares for k in range(2, 15)]
    return np.array(bands[:8]), np.array(bands[8:])


def profiles(frames):
    spectrum, envelope = frames.sum(1), (frames**2).sum(0)
    level = envelope / envelope.max()
    highest = np.maximum.accumulate(level)
    neighbours = np.convolve(np.pad(spectrum, 1, "reflect"), [0.5, 0, 0.5], "valid")
    window = np.sin(np.pi * (np.cumsum(level) - level / 2) / level.sum()) ** 2
    slow, fast = modulation(frames)
    periodic, _ = modulation(frames * window, 2 * window.sum() / FRAME_RATE)
    explained = ((unit(spectrum) @ frames) ** 2).sum() / envelope.sum()
    return {
        "brightness": from_top(spectrum / spectrum.sum()),
        "spectrum": unit(spectrum),
        "partials": unit(np.maximum(spectrum - neighbours, 0)),
        "onset": unit(frames @ np.diff(highest, prepend=0)),
        "attack": np.log(time_above(highest)[0] - time_above(highest)[1:] + 0.005),
        "sustain": np.log(time_above(level) + 0.02),
        "variation": np.sqrt([1 - explained + 1e-6]),
        "fluctuation": np.sqrt(from_top(slow) + 1e-6),
        "roughness": np.sqrt(from_top(fast) + 1e-6),
        "tremolo": np.sqrt(from_top(periodic) + 1e-6),
    }


def gaussian(center, width):
    """Over all 113 channels, with both arguments in ERBs."""
    return np.exp(-0.5 * ((np.arange(113) / 3 - center) / width) ** 2)


def scaled(power, floor_db):
    return 10 * np.log10(power + 10 ** (-floor_db / 10)) / floor_db + 1


def general_profiles(power, frequencies):
    """From the power (channel, frame) at 200 frames a second."""
    khz = frequencies[:, None] / 1000
    terhardt = 3.64 * khz**-0.8 - 6.5 * np.exp(-0.6 * (khz - 3.3) ** 2) + 1e-3 * khz**4
    power = np.pad(power * 10 ** (-terhardt / 2 / 10), ((0, 113 - len(power)), (0, 0)))
    power += 1e-3 * np.array([np.average(power, 0, gaussian(k / 3, 2 / 3)) for k in range(113)])
    power /= power.sum(0).max()
    amplitude = np.sqrt(power.sum(0))
    level = 20 * np.log10(amplitude + 1e-9)
    highest, audible = np.maximum.accumulate(level), step((level + 55) / 20)
    power *= audible
    times = (np.arange(len(level)) - (1 - step((highest + 30) / 15)).sum()) / 200

    def at_moment(k):
        def window(t):
            return step(1 - abs(3 * np.arcsinh(t / 0.05) - k))

        return power @ window(times) / window(np.arange(-1, 100, 1 / 200)).sum()

    def tonality(region):
        weights = amplitude * audible / (1 + 2 * np.maximum(times, 0)) ** 2
        mean, mean_level = (np.average(x, 0, region) for x in (power, scaled(power, 70)))
        return np.average(scaled(mean, 70) - mean_level, weights=weights)

    course = np.array([at_moment(k) for k in range(24)])
    bands = scaled(np.array([course @ gaussian(k, 0.5) for k in range(38)]), 70)
    rising = step((highest + 30) / 10) - step((highest + 17) / 10)
    slow, _ = modulation((power + 1e-6) ** 0.25 - 1e-6**0.25, frame_rate=200)
    return {
        "onset": bands[:, :5],
        "spectrum": bands[:, 5:],
        "partials": scaled(course, 80),
        "tonality": np.array([tonality(gaussian(k * 8 / 3, 5 / 3)) for k in range(15)]),
        "envelope": scaled(course.sum(1), 20),
        "attack": np.log([rising.sum() / 200 + 0.01]),
        "sustain": np.log(time_above(amplitude, 200) + 0.02),
        "fluctuation": np.log(np.sqrt(from_top(slow) + 1e-6) + 0.03),
    }
