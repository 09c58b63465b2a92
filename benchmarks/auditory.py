"""The auditory model against its plain version, a peer, and itself on longer sounds."""

from collections.abc import Callable
from functools import partial

import metasona
import torch

import timbre_torch as tt
from benchmarks.harness import Comparison
from tests.helpers import note
from tests.reference import auditory as plain


def clips(count: int, seconds: float, rate: int = 44100) -> torch.Tensor:
    return torch.stack([note(seconds, rate, 110 + 37 * i, seed=i) for i in range(count)])


def ours(preset: str, count: int = 16, seconds: float = 3) -> Callable[[], object]:
    return partial(tt.AuditoryModel(44100, preset=preset), clips(count, seconds))


def plain_version() -> Callable[[], object]:
    sounds = clips(16, 3).double().numpy()
    return lambda: [plain.analyse(sound, 44100).roughness for sound in sounds]


def daniel_weber() -> Callable[[], object]:
    # It gets the clips at its own rate, so that it does not pay for resampling.
    sounds = clips(16, 3, 48000).double().numpy()
    return lambda: [metasona.roughness_daniel_weber(sound, 48000) for sound in sounds]


COMPARISONS = [
    Comparison(
        '`AuditoryModel(preset="paper")`, plain NumPy version',
        partial(ours, "paper"),
        plain_version,
    ),
    Comparison("`AuditoryModel`, plain NumPy version", partial(ours, "listeners"), plain_version),
    Comparison(
        "`AuditoryModel`, metasona's Daniel and Weber roughness",
        partial(ours, "listeners"),
        daniel_weber,
    ),
    Comparison(
        "`AuditoryModel`, itself on ten times the duration",
        partial(ours, "listeners"),
        partial(ours, "listeners", seconds=30),
    ),
    Comparison(
        "`AuditoryModel`, itself on ten times the duration, one clip",
        partial(ours, "listeners", count=1),
        partial(ours, "listeners", count=1, seconds=30),
    ),
]
