"""The synthetic sounds. They are stored, so that no random generator has to stay as it is."""

import math

import torch
from torch import Tensor


def make_inputs() -> dict[str, Tensor]:
    sounds, lengths = four_sounds(8000, 0.3)
    sounds, lengths = sounds[:2], lengths[:2]
    channels = torch.stack([(6 - i) * sounds + i * sounds.roll(i, -1) for i in range(6)], 1) / 8
    inputs = {"sounds": sounds, "lengths": lengths, "channels": channels[..., :1200]}
    inputs["channel_lengths"] = lengths // 2
    for name, rate in (("44k", 44100), ("16k", 16000)):
        inputs[f"sounds_{name}"], inputs[f"lengths_{name}"] = four_sounds(rate, 0.5)
    return {name: tensor.contiguous() for name, tensor in inputs.items()}


def four_sounds(rate: int, duration: float) -> tuple[Tensor, Tensor]:
    """Sounds that change throughout and lie on noise, so that no feature is mere rounding."""
    t = torch.arange(round(duration * rate), dtype=torch.float64) / rate
    noise = torch.randn(4, len(t), dtype=t.dtype, generator=torch.Generator().manual_seed(rate))

    def sine(frequency: float) -> Tensor:
        return torch.sin(2 * math.pi * frequency * t)

    def partials(cycles: Tensor, top: float, slope: float, stiffness: float = 0) -> Tensor:
        ratios = [h * math.sqrt(1 + stiffness * h * h) for h in range(1, 25)]
        kept = [(h, ratio) for h, ratio in enumerate(ratios, 1) if ratio * top < 0.45 * rate]
        return sum(torch.sin(2 * math.pi * ratio * cycles + h * h) / h**slope for h, ratio in kept)

    rise = 1 - torch.exp(-t / 0.015)
    plucked = partials(233 * t, 233, 1, 4e-4) * rise * torch.exp(-5 * t) * (1 + 0.3 * sine(47))
    # A wider vibrato, or noise without a pitch, would leave the choice of partials to rounding.
    swell = torch.sin(math.pi * t / (0.9 * duration)) * (1 + 0.4 * sine(7.3))
    bowed = partials(347 * t + 0.07 * sine(5.7), 350, 0.7) * swell
    breath = noise[2].roll(99) + 2 * partials(293 * t, 293, 0.5)
    burst = breath * rise * torch.exp(-7 * t) * (1 + 0.7 * sine(19))
    glide = partials(131 * t + 23 * t**2, 170, 1.4) * rise * (1 + 0.8 * sine(71)) * (1.2 - t)
    sounds = torch.stack([0.2 * plucked, 0.1 * bowed, 0.03 * burst, 0.15 * glide]) + 0.004 * noise
    lengths = (torch.tensor([1, 0.83, 0.67, 0.9]) * len(t)).long()
    sounds *= torch.arange(len(t)) < lengths[:, None]
    # Twelve bits compress well.
    return (sounds * 2048).round().float() / 2048, lengths
