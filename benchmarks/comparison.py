"""The table of ours against the peers."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import torch

from benchmarks import floor
from benchmarks.harness import Contender, best_of, peak_memory, print_table, seconds


class Comparison(NamedTuple):
    title: str
    ours: Contender
    against: str
    baseline: Contender
    rounds: int = 3
    share: float = 1
    """Of our clips, that a slow baseline takes one by one. Its time is scaled up to all."""


def report(comparisons: Iterable[Comparison], device: torch.device) -> None:
    header = "Ours", "Baseline", "Seconds", "Times as fast", "Ceiling", "Peak memory"
    print_table(header, (_row(comparison, device) for comparison in comparisons))


def _row(comparison: Comparison, device: torch.device) -> list[str]:
    contenders = comparison.ours, comparison.baseline
    calls = [contender(device) for contender in contenders]
    measures = [partial(seconds, call, device, least=2) for call in calls]
    measures.append(partial(floor.seconds_in, floor.FFTS + floor.PRODUCTS, calls[0], device))
    ours, baseline, least = best_of(measures, comparison.rounds)
    baseline /= comparison.share
    return [
        comparison.title,
        comparison.against,
        f"{ours:.3g}, {baseline:.3g}",
        f"{baseline / ours:.3g}",
        f"{baseline / least:.3g}",
        ", ".join(peak_memory(contender, device) for contender in contenders),
    ]
