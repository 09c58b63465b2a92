"""Timing calls in turn, and measuring their memory."""

import ctypes
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits
from torch.utils._pytree import tree_leaves

from tests.helpers import note
from timbre_torch import ops

Call = Callable[[], object]
# Builds the model and the input for a device, and returns the call. It must be picklable.
# A peer that runs on the CPU alone ignores the device.
Contender = Callable[[torch.device], Call]

ALL_THREADS = torch.get_num_threads()


def clips(count: int = 16, seconds: float = 3, rate: int = 44100) -> torch.Tensor:
    return torch.stack([note(seconds, rate, 110 + 37 * i, seed=i) for i in range(count)])


def forward(layer: torch.nn.Module, sounds: torch.Tensor, device: torch.device) -> Call:
    layer, sounds = layer.to(device), sounds.to(device)
    return torch.no_grad()(lambda: layer(sounds))


def with_backward(layer: torch.nn.Module, sounds: torch.Tensor, device: torch.device) -> Call:
    """From every output back to the parameters, or to the waveform if there are none."""
    layer, sounds = layer.to(device), sounds.to(device, copy=True)
    leaves = list(layer.parameters()) or [sounds.requires_grad_()]

    def call() -> object:
        outputs = tree_leaves(layer(sounds))
        return torch.autograd.grad(outputs, leaves, list(map(torch.ones_like, outputs)))

    return call


def clock(device: torch.device) -> float:
    """Seconds, read once the device has done all that it was given."""
    if device.type not in ("cpu", "meta"):
        torch.accelerator.synchronize(device)
    return time.perf_counter()


def seconds(call: Call, device: torch.device, threads: int = 1, least: float = 1) -> float:
    """The mean over at least so many seconds, so that a short call gets no lucky moment."""
    torch.set_num_threads(threads)
    with threadpool_limits(threads):
        start, calls = clock(device), 0
        while (elapsed := clock(device) - start) < least:
            call()
            calls += 1
    return elapsed / calls


def best_of(measures: Sequence[Callable[[], float]], rounds: int) -> list[float]:
    """Taking turns and keeping each one's best round evens out a busy machine."""
    results = [[measure() for measure in measures] for _ in range(rounds)]
    return [min(column) for column in zip(*results, strict=True)]


def peak_memory(contender: Contender, device: torch.device) -> str:
    """What the first call in a new process adds to its peak, on the device if it uses one."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return f"{pool.apply(_peak, (contender, device)) / 1e6:.0f} MB"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print("\n|", " | ".join(header), "|\n|" + " --- |" * len(header))
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)


def _peak(contender: Contender, device: torch.device) -> int:
    torch.set_num_threads(1)
    call = contender(device)
    ops.hann_average(torch.ones(1, 1, 1), 1)  # Numba, like torch, is loaded before the count starts
    if sys.platform == "linux":
        ctypes.CDLL(None).malloc_trim(0)  # or freed memory would be reused unseen
        Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    if device.type == "cuda":
        torch.cuda.reset_peak_memory_stats(device)
    host, held = host_memory(), _device_peak(device)
    call()
    return _device_peak(device) - held or host_memory() - host


def _device_peak(device: torch.device) -> int:
    return torch.cuda.max_memory_allocated(device) if device.type == "cuda" else 0


def host_memory(entry: str = "VmHWM") -> int:
    """The peak so far, or on Linux another entry of the process's status."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split(f"{entry}:")[1].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
