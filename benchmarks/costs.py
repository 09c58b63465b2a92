"""What each analyser costs, and what it would ask of a GPU."""

from collections.abc import Callable
from functools import partial

import torch

import timbre_torch as tt
from benchmarks import floor, harness
from benchmarks.harness import Call, best_of, clips, forward, peak_memory, seconds, with_backward
from tests.contract.work import Work, on_fake_cuda

RATE, ITEMS = 44100, 16
LAYERS = {
    "AuditoryModel": tt.AuditoryModel,
    "TimbreToolbox": tt.TimbreToolbox,
    "CQTSEC": tt.CQTSEC,
    "TractFeatures": tt.TractFeatures,
    "ModulationPowerSpectrum": tt.ModulationPowerSpectrum,
    "TimbreFeatures": tt.TimbreFeatures,
    "TimbreFeatures(robust=True)": partial(tt.TimbreFeatures, robust=True),
    "AuditorySpectrogram(trainable=True)": partial(tt.AuditorySpectrogram, trainable=True),
}
OTHERS = {
    "TractFeatures(trainable=True)": partial(tt.TractFeatures, trainable=True),
    "Cochleagram": tt.Cochleagram,
}
# Items and seconds.
TRAINING = {
    "AuditorySpectrogram(trainable=True)": (32, 4),
    "TractFeatures(trainable=True)": (1, 0.2),
}


def report(device: torch.device) -> None:
    header = (
        "Layer",
        "Forward",
        "Over its FFTs",
        "Over FFTs and products",
        "With backward",
        "Clip by clip",
        f"Times as fast on {harness.ALL_THREADS} threads",
        "Peak memory, forward and with backward",
    )
    harness.print_table(header, (_costs(name, device) for name in LAYERS))
    print()
    for name, (items, duration) in TRAINING.items():
        memory = peak_memory(partial(_call, with_backward, name, (items, duration)), device)
        print(f"Forward and backward on {items} x {duration} s through `{name}`: {memory}")


def report_gpu_work() -> None:
    if torch.backends.cuda.is_built():
        header = (
            "Layer",
            "Operators, 1 clip",
            f"Operators, {ITEMS} clips",
            "Operators once tables are cached",
            "Written for each clip",
            "Of that, by pointwise operators",
        )
        harness.print_table(header, map(_gpu_work, [*LAYERS, "Cochleagram"]))


def _call(
    run: Callable[..., Call], name: str, size: tuple[int, float], device: torch.device
) -> Call:
    return run((LAYERS | OTHERS)[name](RATE), clips(*size), device)


def _costs(name: str, device: torch.device) -> list[str]:
    contenders = [partial(_call, run, name, (ITEMS, 3)) for run in (forward, with_backward)]
    batch, training = (contender(device) for contender in contenders)
    measures = [
        partial(seconds, batch, device),
        partial(floor.seconds_in, floor.FFTS, batch, device),
        partial(floor.seconds_in, floor.FFTS + floor.PRODUCTS, batch, device),
        partial(seconds, training, device),
        partial(seconds, _call(forward, name, (1, 3), device), device),
        partial(seconds, batch, device, harness.ALL_THREADS),
    ]
    base, ffts, transforms, backward, clip, threaded = best_of(measures, rounds=3)
    ratios = base / ffts, base / transforms, backward / base, ITEMS * clip / base, base / threaded
    memory = ", ".join(peak_memory(contender, device) for contender in contenders)
    return [f"`{name}`", f"{base:.3g} s", *(f"{ratio:.2f}" for ratio in ratios), memory]


def _gpu_work(name: str) -> list[str]:
    layer, works = (LAYERS | OTHERS)[name](RATE), []
    with on_fake_cuda(layer):
        for items in (1, ITEMS):
            sounds = torch.empty(items, 3 * RATE, device="cuda")
            with Work() as work:
                layer(sounds)
            works.append(work)
    each = (works[1].bytes - works[0].bytes) / (ITEMS - 1)
    pointwise = (works[1].pointwise_bytes - works[0].pointwise_bytes) / (ITEMS - 1)
    counts = (str(work.operators.total()) for work in (*works, _second_call(name)))
    return [f"`{name}`", *counts, *(f"{size / 1e6:.0f} MB" for size in (each, pointwise))]


@torch.no_grad()
def _second_call(name: str) -> Work:
    """Fake tensors are never cached. `meta` takes the same path, and is."""
    layer, sounds = (
        (LAYERS | OTHERS)[name](RATE).to("meta"),
        torch.empty(ITEMS, 3 * RATE, device="meta"),
    )
    layer(sounds)
    with Work() as work:
        layer(sounds)
    return work
