"""The constant-Q transform against librosa and nnAudio, at the paper's settings."""

from functools import partial

import librosa
import torch
from nnAudio.features import CQT1992v2

import timbre_torch as tt
from benchmarks.comparison import Comparison
from benchmarks.harness import Call, clips, forward, with_backward

RATE, HOP, LOWEST, BINS = 16000, 512, 32.70, 95


def ours(device: torch.device, count: int = 32) -> Call:
    return forward(tt.CQT(RATE), clips(count, 4, RATE), device)


def with_librosa(_: torch.device, count: int = 32) -> Call:
    sounds = clips(count, 4, RATE).numpy()
    call = partial(librosa.cqt, sounds, sr=RATE, hop_length=HOP, fmin=LOWEST, n_bins=BINS)
    call()  # compiles its kernels
    return call


def our_step(device: torch.device) -> Call:
    return with_backward(tt.CQT(RATE), clips(32, 4, RATE), device)


def nnaudio_step(device: torch.device) -> Call:
    layer = CQT1992v2(
        RATE, HOP, LOWEST, n_bins=BINS, pad_mode="constant", output_format="Complex", verbose=False
    )
    return with_backward(layer, clips(32, 4, RATE), device)


COMPARISONS = [
    Comparison("`CQT`", ours, "One batched `librosa.cqt` call", with_librosa, 5),
    Comparison(
        "`CQT`, one clip", partial(ours, count=1), "`librosa.cqt`", partial(with_librosa, count=1)
    ),
    Comparison("`CQT`, with backward", our_step, "nnAudio's `CQT1992v2`", nnaudio_step),
]
