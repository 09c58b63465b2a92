"""What all four studies share: checked input, seeds, gradients and the progress bar."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn, TypeAlias

import torch
from torch import Tensor
from tqdm import tqdm

from timbre_torch.core.batch import as_batch
from timbre_torch.core.checks import check_audio_rate, check_count, check_flag

if TYPE_CHECKING:
    Bar: TypeAlias = tqdm[NoReturn]
else:
    Bar = tqdm

MOST_STEPS = 1_000_000
_SEED_OFFSET = 0x5DEECE66D


@contextmanager
def running(label: str, steps: int, seed: int, progress: bool) -> Iterator[Bar]:
    """Turn gradients on, and show a bar on a terminal or in a notebook."""
    check_count("steps", steps, 1, MOST_STEPS)
    check_count("seed", seed, 0, 2**63 - 1)
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = check_flag("progress", progress) and watched
    with (
        torch.inference_mode(False),
        torch.enable_grad(),
        tqdm(desc=label, total=steps, unit="step", leave=False, disable=not shown) as bar,
    ):
        yield bar


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """The same random numbers each time, and the caller's random state back afterwards."""
    others = [] if device.type == "cpu" else [device]
    with torch.random.fork_rng(others, device_type=device.type if others else "cuda"):
        torch.default_generator.manual_seed(int(seed))
        if others:
            state = torch.Generator(device).manual_seed(int(seed)).get_state()
            torch.get_device_module(device).set_rng_state(state, device)
        yield


def own_generator(seed: int) -> torch.Generator:
    """Its noise is not that of ``torch.manual_seed(seed)``, which the caller's sound may hold."""
    return torch.Generator().manual_seed(int(seed) ^ _SEED_OFFSET)


def noise_like(like: Tensor, generator: torch.Generator) -> Tensor:
    """Gaussian noise that is the same on every device and in every precision."""
    return torch.randn(like.shape, generator=generator, dtype=torch.float32, device="cpu").to(like)


def own_copy(name: str, values: Tensor) -> Tensor:
    """A checked copy in at least single precision, cut off from the caller's graph."""
    signal = torch.atleast_1d(values) if torch.is_tensor(values) else values
    data = as_batch(signal, None, screen=False).data
    if not data.isfinite().all():
        raise ValueError(f"{name} holds values that are NaN or infinite")
    return data.detach().reshape(values.shape).clone()


def own_sound(waveform: Tensor) -> Tensor:
    sound = own_copy("the waveform", waveform)
    if sound.ndim == 0:
        raise ValueError("the waveform must have shape (..., time), got a single number")
    return sound


def audible(sound: Tensor) -> Tensor:
    if not sound.any():
        raise ValueError("the waveform is silent, so there is nothing to shape")
    return sound


def rate_of(analyser: object, sample_rate: float | None) -> float:
    own = getattr(analyser, "sample_rate", None)
    if own is None and sample_rate is None:
        raise ValueError("the analyser has no attribute sample_rate, so pass sample_rate")
    if None not in (own, sample_rate) and own != sample_rate:
        raise ValueError(f"sample_rate is {sample_rate}, but the analyser was built for {own:g}")
    return check_audio_rate(sample_rate if own is None else own)


def gradient(value: Tensor, variable: Tensor, *, keep: bool = False) -> Tensor:
    """Zero where the value does not depend on the variable. No parameter's `grad` is touched."""
    if not value.requires_grad:
        return torch.zeros_like(variable)
    return torch.autograd.grad(value, variable, retain_graph=keep, materialize_grads=True)[0]
