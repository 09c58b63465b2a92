"""Loudness over time, with its specific loudness, against metasona's."""

import metasona
import torch

import timbre_torch as tt
from benchmarks.comparison import Comparison
from benchmarks.harness import Call, clips, forward, with_backward

RATE = 44100


def loudness(device: torch.device) -> Call:
    return forward(tt.Loudness(RATE), clips(), device)


def loudness_and_gradient(device: torch.device) -> Call:
    return with_backward(tt.Loudness(RATE), clips(), device)


def peer(_: torch.device) -> Call:
    # It gets the clips at its own rate, so that it does not pay for resampling.
    sounds = clips(4, rate=48000).double().numpy()
    return lambda: [metasona.time_varying_loudness(sound, 48000) for sound in sounds]


METASONA = "metasona's loudness over time"
COMPARISONS = [
    Comparison("`Loudness`", loudness, METASONA, peer, share=4 / 16),
    Comparison("`Loudness`, with backward", loudness_and_gradient, METASONA, peer, share=4 / 16),
]
