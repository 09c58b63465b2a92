"""Phrases whose notes are known."""

import numpy as np

RATE = 16000


def clock(seconds, rate=RATE):
    return np.arange(round(seconds * rate)) / rate


def held(pitch, seconds, *, bend=0.0, gain=1.0, partials=8, rate=RATE):
    """`bend`, in semitones, and `gain` may be curves."""
    time = clock(seconds, rate)
    phase = 2 * np.pi * np.cumsum(pitch * 2 ** (bend / 12) * np.ones_like(time)) / rate
    wave = sum(np.sin(h * phase + h * h) / h for h in range(1, partials + 1) if h * pitch < 3600)
    return 0.1 * gain * wave * np.clip(np.minimum(time, seconds - time) / 0.01, 0, 1)


def struck(pitch, seconds, decay=0.5, rate=RATE):
    time = clock(seconds, rate)
    wave = sum(
        np.sin(2 * np.pi * h * pitch * time) / h * np.exp(-time * h**0.5 / decay)
        for h in range(1, 9)
    )
    return 0.1 * wave * np.clip(np.minimum(time / 0.002, (seconds - time) / 0.5), 0, 1)


def placed(sounds, starts, seconds, rate=RATE):
    mix = np.zeros(round(seconds * rate))
    for sound, start in zip(sounds, starts, strict=True):
        mix[round(start * rate) :][: len(sound)] += sound
    return mix


# One note alone, two a semitone apart with no gap, and a soft one.
PHRASE = np.array([[0.3, 0.7], [0.9, 1.3], [1.3, 1.6], [1.9, 2.3]])


def phrase(rate=RATE):
    notes = zip((220, 294, 311, 196), np.diff(PHRASE)[:, 0], (1, 1, 1, 0.2), strict=True)
    sounds = [held(pitch, seconds, gain=gain, rate=rate) for pitch, seconds, gain in notes]
    return placed(sounds, PHRASE[:, 0], 2.7, rate)
