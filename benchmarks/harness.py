"""Timing two contenders in turn on one thread, and measuring their memory."""

import ctypes
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import torch
from threadpoolctl import threadpool_limits

# Builds the model and the input, and returns the call to measure. It must be picklable.
Contender = Callable[[], Callable[[], object]]


class Comparison(NamedTuple):
    title: str
    ours: Contender
    baseline: Contender
    rounds: int = 3


def report(comparisons: list[Comparison]) -> None:
    print("| Ours against the baseline | Ours | Baseline | Times as fast | Peak memory of each |")
    print("| --- | --- | --- | --- | --- |")
    for comparison in comparisons:
        contenders = comparison.ours, comparison.baseline
        ours, baseline = best_times(contenders, comparison.rounds)
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            memory = ", ".join(f"{size / 1e6:.0f} MB" for size in pool.map(_peak, contenders, 1))
        cells = (
            comparison.title,
            f"{ours:.3g} s",
            f"{baseline:.3g} s",
            f"{baseline / ours:.3g}",
            memory,
        )
        print("|", " | ".join(cells), "|", flush=True)


def best_times(contenders: tuple[Contender, ...], rounds: int) -> list[float]:
    """Processor seconds. Taking turns and keeping the best round evens out a busy machine."""
    torch.set_num_threads(1)
    calls = [contender() for contender in contenders]
    with threadpool_limits(1):
        times = [[_time(call) for call in calls] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def _time(call: Callable[[], object]) -> float:
    """The mean over at least two seconds, so that a short call gets no lucky moment."""
    start, calls = time.process_time(), 0
    while (elapsed := time.process_time() - start) < 2:
        call()
        calls += 1
    return elapsed / calls


def _peak(contender: Contender) -> int:
    """The bytes that one call adds to the peak resident size of a new process."""
    torch.set_num_threads(1)
    call = contender()
    if sys.platform == "linux":
        ctypes.CDLL(None).malloc_trim(0)  # or freed memory would be reused unseen
        Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = _high_water_mark()
    call()
    return _high_water_mark() - before


def _high_water_mark() -> int:
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
