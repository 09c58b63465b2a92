"""The time and the memory that a layer takes on a device."""

import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import torch

from timbre_torch.cli.checking.subjects import Subject, gradients

_ROUNDS = 3


class Cost(NamedTuple):
    forward: float
    """In seconds."""
    both: float
    """With the backward pass."""
    memory: int | None
    """In bytes, where the device tells."""


def measure(subject: Subject, shape: tuple[int, int], device: torch.device) -> Cost:
    layer, sounds = subject.copy_to(device), (0.1 * torch.randn(shape)).to(device).requires_grad_()
    if device.type == "cuda":
        torch.cuda.reset_peak_memory_stats(device)
    elif device.type == "mps":
        torch.mps.empty_cache()
    with torch.no_grad():
        forward = _best_time(lambda: layer(sounds))
    both = _best_time(lambda: gradients(layer, sounds, layer(sounds).sum())[0])
    return Cost(forward, both, _memory(device))


def _best_time(call: Callable[[], torch.Tensor]) -> float:
    """The first round also makes tables and plans."""
    times = []
    for _ in range(_ROUNDS):
        start = time.perf_counter()
        call().sum().item()  # reading a value waits for the device
        times.append(time.perf_counter() - start)
    return min(times)


def _memory(device: torch.device) -> int | None:
    """The peak on CUDA, what Apple's driver holds, or the peak of the whole process so far."""
    if device.type == "cuda":
        return torch.cuda.max_memory_allocated(device)
    if device.type == "mps":
        return torch.mps.driver_allocated_memory()
    if device.type != "cpu" or sys.platform == "win32":
        return None
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
