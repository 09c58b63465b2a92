"""The distance takes two sounds. Each case feeds one of them and holds the other.

tests/distance shows that the two may be swapped, in value and in gradient.
"""

from dataclasses import dataclass

import torch

import timbre_torch as tt
from tests.contract.case import Case, named


def other_sound(signal):
    """A gliding tone with its own length, made where the signal is."""
    is_float = isinstance(signal, torch.Tensor) and signal.dtype == torch.float64
    device = signal.device if isinstance(signal, torch.Tensor) else "cpu"
    steps = torch.arange(1500, dtype=torch.float64 if is_float else torch.float32, device=device)
    return (steps * (0.05 + steps / 20000)).sin() * (steps / 500).sin()


@dataclass(frozen=True)
class PairCase(Case):
    position: str = "a"

    def run(self, layer, signal, lengths=None):
        sounds = {"a": other_sound(signal), "b": other_sound(signal), self.position: signal}
        return named(getattr(layer, self.method)(**sounds, **{f"lengths_{self.position}": lengths}))


CASES = [
    PairCase(
        f"TimbreDistance.{method}({position})",
        tt.TimbreDistance,
        gain={"output": 0},
        bad_options={"weights": {"brightness": -1}},
        framed=(),
        learns=False,
        method=method,
        position=position,
    )
    for method, position in [("forward", "b"), ("pairwise", "a")]
] + [
    PairCase(
        "TimbreDistance(general)",
        tt.TimbreDistance,
        gain={"output": 0},
        options={"preset": "general"},
        bad_options={"preset": "vocal", "weights": {"brightness": 1}},
        framed=(),
        learns=False,
        method="forward",
    )
]
