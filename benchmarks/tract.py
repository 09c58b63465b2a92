"""The tract analyser against its filter bank alone in SciPy."""

from collections.abc import Callable
from functools import partial

import torch

from benchmarks.harness import Comparison
from tests.helpers import note
from tests.reference import tract as plain
from timbre_torch.tract.model import TractFeatures

# The authors' program halves the rate first. The baseline gets that step for free.
RATE, PROGRAM_RATE, HOP = 44100, 22050, 50


def clips(rate: int) -> torch.Tensor:
    return torch.stack([note(5, rate, 110 + 37 * i, seed=i) for i in range(8)])


def ours(trainable: bool = False) -> Callable[[], object]:
    return torch.no_grad()(partial(TractFeatures(RATE, trainable=trainable), clips(RATE)))


def with_scipy() -> Callable[[], object]:
    sounds, responses = clips(PROGRAM_RATE).double().numpy(), plain.impulse_responses(PROGRAM_RATE)
    return lambda: [plain.filterbank(sound, responses, HOP) for sound in sounds]


COMPARISONS = [
    Comparison("`TractFeatures`, its filter bank by `oaconvolve`", ours, with_scipy),
    Comparison("The same with `trainable=True`", partial(ours, True), with_scipy),
]
