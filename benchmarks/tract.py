"""The tract analyser against its filter bank alone in SciPy."""

from functools import partial

import torch

import timbre_torch as tt
from benchmarks.comparison import Comparison
from benchmarks.harness import Call, clips, forward
from tests.reference import tract as plain

# The authors' program halves the rate first. The baseline gets that step for free.
RATE, PROGRAM_RATE, HOP = 44100, 22050, 50


def ours(device: torch.device, trainable: bool = False) -> Call:
    return forward(tt.TractFeatures(RATE, trainable=trainable), clips(8, 5), device)


def with_scipy(_: torch.device) -> Call:
    sounds = clips(2, 5, PROGRAM_RATE).double().numpy()
    responses = plain.impulse_responses(PROGRAM_RATE)
    return lambda: [plain.filterbank(sound, responses, HOP) for sound in sounds]


SCIPY = "Its filter bank alone by `oaconvolve`"
COMPARISONS = [
    Comparison("`TractFeatures`", ours, SCIPY, with_scipy, share=2 / 8),
    Comparison(
        "`TractFeatures(trainable=True)`",
        partial(ours, trainable=True),
        SCIPY,
        with_scipy,
        share=2 / 8,
    ),
]
