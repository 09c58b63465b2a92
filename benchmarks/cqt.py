"""The constant-Q transform against librosa and nnAudio, at the paper's settings."""

from collections.abc import Callable
from functools import partial

import librosa
import torch
from nnAudio.features import CQT1992v2

from benchmarks.harness import Comparison
from tests.helpers import note
from timbre_torch.cqt.transform import CQT

RATE, HOP, LOWEST, BINS = 16000, 512, 32.70, 95


def clips(count: int) -> torch.Tensor:
    return torch.stack([note(4, RATE, 110 + 37 * i, seed=i) for i in range(count)])


def ours(count: int = 32) -> Callable[[], object]:
    return partial(CQT(RATE), clips(count))


def with_librosa(count: int = 32) -> Callable[[], object]:
    sounds = clips(count).numpy()
    call = partial(librosa.cqt, sounds, sr=RATE, hop_length=HOP, fmin=LOWEST, n_bins=BINS)
    call()  # compiles its kernels
    return call


def training_step(power: Callable[[torch.Tensor], torch.Tensor]) -> Callable[[], object]:
    sounds = clips(32).requires_grad_()
    return lambda: torch.autograd.grad(power(sounds).sum(), sounds)


def our_step() -> Callable[[], object]:
    return training_step(partial(CQT(RATE), power=True))


def nnaudio_step() -> Callable[[], object]:
    layer = CQT1992v2(
        RATE, HOP, LOWEST, n_bins=BINS, pad_mode="constant", output_format="Complex", verbose=False
    )
    return training_step(lambda sounds: layer(sounds).square().sum(-1))


COMPARISONS = [
    Comparison("`CQT`, one batched `librosa.cqt` call, 32 clips", ours, with_librosa, 9),
    Comparison("`CQT`, `librosa.cqt`, one clip", partial(ours, 1), partial(with_librosa, 1), 9),
    Comparison("`CQT`, nnAudio's `CQT1992v2`, forward and backward", our_step, nnaudio_step),
]
