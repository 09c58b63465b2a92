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


def time_above(level):
    return np.array([step(5 * level - k).sum() / FRAME_RATE for k in range(5)])


def modulation(frames, duration=None):
    transform = ShortTimeFFT.from_window("hann", FRAME_RATE, 1200, 800)
    # SciPy centres its first window on sample 0, where the layer's windows start.
    power = transform.spectrogram(np.pad(frames, ((0, 0), (600, 600)))).sum((0, 2))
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
