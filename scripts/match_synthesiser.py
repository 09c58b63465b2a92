"""Recover a synthesiser's settings from a sound, with `TimbreDistance` and with an STFT loss.

python -m scripts.match_synthesiser [--trials 40] [--seed 0]

Each trial draws its own target and its own start.
"""

import argparse
import math
from collections.abc import Callable

import torch
from torch import Tensor

import timbre_torch as tt
from timbre_torch.dsp.tones import modulate

RATE, DURATION, PITCH, DEPTH = 16000, 1.0, 220.0, 0.5
RANGES = {"brightness (Hz)": (300, 3000), "attack (s)": (0.01, 0.3), "tremolo (Hz)": (3, 12)}
TOLERANCE = 0.05

Loss = Callable[[Tensor, Tensor], Tensor]


def settings(knobs: Tensor) -> Tensor:
    """Knobs (..., 3) from 0 to 1 cover `RANGES` logarithmically."""
    low, high = torch.tensor(list(RANGES.values())).T
    return low * (high / low) ** knobs


def synthesise(knobs: Tensor, duration: float = DURATION) -> Tensor:
    """A harmonic tone behind a low-pass filter, with an attack, a tremolo and a short release."""
    cutoff, attack, tremolo = settings(knobs)[..., None].unbind(-2)
    times = torch.arange(round(duration * RATE)) / RATE
    partials = torch.arange(PITCH, 0.45 * RATE, PITCH)
    gains = 1 / (1 + (partials / cutoff).square())
    tone = gains @ torch.sin(2 * math.pi * partials[:, None] * times + partials[:, None].square())
    envelope = (times / attack).tanh() * ((duration - times) / 0.05).tanh()
    return 0.05 * modulate(envelope * tone, times, tremolo, DEPTH)


def stft_loss(sounds: Tensor, targets: Tensor) -> Tensor:
    """Spectral convergence plus the mean absolute difference of log magnitudes, at five sizes."""
    total = torch.zeros(len(sounds))
    for size in (128, 256, 512, 1024, 2048):
        ours, theirs = (
            torch.stft(x, size, window=torch.hann_window(size), return_complex=True).abs()
            for x in (sounds, targets)
        )
        convergence = (ours - theirs).norm(dim=(1, 2)) / theirs.norm(dim=(1, 2))
        total = total + convergence + ((ours + 1e-4) / (theirs + 1e-4)).log().abs().mean((1, 2))
    return total


def match(
    loss: Loss, starts: Tensor, wanted: Tensor, steps: int = 200, duration: float = DURATION
) -> Tensor:
    """The relative error (trial, setting) after gradient descent on the knobs."""
    knobs, targets = starts.clone().requires_grad_(), synthesise(wanted, duration)
    optimiser = torch.optim.Adam([knobs], lr=0.1, betas=(0.9, 0.95))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        optimiser.zero_grad()
        loss(synthesise(knobs, duration), targets).sum().backward()
        optimiser.step()
        schedule.step()
        with torch.no_grad():
            knobs.clamp_(0, 1)
    return (settings(knobs.detach()) / settings(wanted) - 1).abs()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(options.seed)
    starts, wanted = torch.rand(2, options.trials, len(RANGES))
    for name, loss in {"TimbreDistance": tt.TimbreDistance(RATE), "STFT": stft_loss}.items():
        errors = match(loss, starts, wanted)
        near = errors <= TOLERANCE
        print(f"{name}: all within {TOLERANCE:.0%} in {near.all(1).sum()} of {options.trials}")
        for setting, hits, error in zip(RANGES, near.sum(0), errors.T, strict=True):
            print(f"  {setting}: {hits}; median error {error.median():.2%}, most {error.max():.2%}")


if __name__ == "__main__":
    main()
