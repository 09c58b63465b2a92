"""Recover a synthesiser's settings from a sound, with our losses and with auraloss's STFT loss.

python -m scripts.match_synthesiser [--synthesisers tremolo voice] [--trials 40] [--steps 200]

Each trial draws its own target and its own start. Each loss takes the learning rate that recovers
the most settings in eight other trials. It needs the extra `bench`.
"""

import argparse
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

import timbre_torch as tt
from timbre_torch.dsp.tones import modulate

RATE, DURATION, PITCH, DEPTH = 16000, 1.0, 220.0, 0.5
TOLERANCE = 0.05
LEARNING_RATES, TUNING_TRIALS = (0.03, 0.1, 0.3), 8

Loss = Callable[[Tensor, Tensor], Tensor]


class Synthesiser(NamedTuple):
    ranges: dict[str, tuple[float, float]]
    render: Callable[..., Tensor]
    """From the times, whether it is the target, and each setting (..., 1) to sounds."""

    def settings(self, knobs: Tensor) -> Tensor:
        """Knobs (..., setting) from 0 to 1 cover the ranges logarithmically."""
        low, high = torch.tensor(list(self.ranges.values())).T
        return low * (high / low) ** knobs

    def play(self, knobs: Tensor, is_target: bool = False) -> Tensor:
        times = torch.arange(round(DURATION * RATE)) / RATE
        return self.render(times, is_target, *self.settings(knobs)[..., None].unbind(-2))


def tremolo_tone(times: Tensor, _: bool, cutoff: Tensor, attack: Tensor, rate: Tensor) -> Tensor:
    """A harmonic tone behind a low-pass filter, with an attack, a tremolo and a short release."""
    partials = torch.arange(PITCH, 0.45 * RATE, PITCH)
    gains = 1 / (1 + (partials / cutoff).square())
    tone = gains @ torch.sin(2 * math.pi * partials[:, None] * times + partials[:, None].square())
    envelope = (times / attack).tanh() * ((DURATION - times) / 0.05).tanh()
    return 0.05 * modulate(envelope * tone, times, rate, DEPTH)


def breathy_voice(
    times: Tensor, is_target: bool, formant: Tensor, decay: Tensor, vibrato: Tensor, breath: Tensor
) -> Tensor:
    """The target has other phases and other noise, so that no setting matches it exactly."""
    generator, numbers = torch.Generator().manual_seed(int(is_target)), torch.arange(1, 17)
    gains = (0.2 + 1 / (1 + (4 * (numbers * PITCH / formant).log()).square())) / numbers
    swing = 2 * math.pi * 5.5
    warped = times + (2 ** (vibrato / 1200) - 1) * (swing * times).sin() / swing
    phases = torch.rand(len(numbers), 1, generator=generator)
    partials = torch.sin(2 * math.pi * (PITCH * numbers[:, None] * warped[..., None, :] + phases))
    tone = (gains[..., None, :] @ partials)[..., 0, :]
    noise = breath * torch.randn(len(times), generator=generator)
    return 0.3 * (times / 0.02).tanh() * (-times / decay).exp() * (tone + noise)


SYNTHESISERS = {
    "tremolo": Synthesiser(
        {"brightness (Hz)": (300, 3000), "attack (s)": (0.01, 0.3), "tremolo (Hz)": (3, 12)},
        tremolo_tone,
    ),
    "voice": Synthesiser(
        {
            "formant (Hz)": (400, 3000),
            "decay (s)": (0.15, 1.5),
            "vibrato (cents)": (10, 100),
            "breath": (0.003, 0.1),
        },
        breathy_voice,
    ),
}


def match(
    loss: Loss,
    starts: Tensor,
    wanted: Tensor,
    steps: int = 200,
    learning_rate: float = 0.1,
    synthesiser: Synthesiser = SYNTHESISERS["tremolo"],
) -> Tensor:
    """The relative error (trial, setting) after gradient descent on the knobs."""
    knobs, targets = starts.clone().requires_grad_(), synthesiser.play(wanted, is_target=True)
    optimiser = torch.optim.Adam([knobs], lr=learning_rate, betas=(0.9, 0.95))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        optimiser.zero_grad()
        loss(synthesiser.play(knobs), targets).sum().backward()
        optimiser.step()
        schedule.step()
        with torch.no_grad():
            knobs.clamp_(0, 1)
    return (synthesiser.settings(knobs.detach()) / synthesiser.settings(wanted) - 1).abs()


def stft_loss() -> Loss:
    """Trial by trial, which keeps the trials independent, and is quicker than a batch."""
    import auraloss

    loss = auraloss.freq.MultiResolutionSTFTLoss()
    return lambda a, b: torch.stack(list(map(loss, a[:, None, None], b[:, None, None])))


LOSSES = {
    "TimbreLoss": lambda: tt.TimbreLoss(RATE, reduction="none"),
    "auraloss": stft_loss,
    "TimbreDistance": lambda: tt.TimbreDistance(RATE),
}


def report(loss: Loss, synthesiser: Synthesiser, trials: int, steps: int, seed: int) -> None:
    torch.manual_seed(seed)
    draws = torch.rand(2, TUNING_TRIALS + trials, len(synthesiser.ranges))
    tuning, test = draws.split([TUNING_TRIALS, trials], 1)

    def merit(rate: float) -> tuple[int, float]:
        errors = match(loss, *tuning, steps, rate, synthesiser)
        return int((errors <= TOLERANCE).sum()), -float(errors.mean())

    rate, start = max(LEARNING_RATES, key=merit), time.process_time()
    errors = match(loss, *test, steps, rate, synthesiser)
    near = errors <= TOLERANCE
    print(f"  learning rate {rate}, {time.process_time() - start:.0f} CPU seconds")
    print(f"  all within {TOLERANCE:.0%} in {near.all(1).sum()} of {trials}")
    for setting, hits, error in zip(synthesiser.ranges, near.sum(0), errors.T, strict=True):
        print(f"  {setting}: {hits}; median error {error.median():.2%}, most {error.max():.2%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--synthesisers", nargs="+", choices=SYNTHESISERS, default=SYNTHESISERS)
    parser.add_argument("--losses", nargs="+", choices=LOSSES, default=["TimbreLoss", "auraloss"])
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    torch.set_num_threads(1)
    for synthesiser in options.synthesisers:
        for name in options.losses:
            print(f"{synthesiser}, {name}", flush=True)
            loss = LOSSES[name]()
            report(loss, SYNTHESISERS[synthesiser], options.trials, options.steps, options.seed)


if __name__ == "__main__":
    main()
