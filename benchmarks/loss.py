"""The loss against auraloss, each with the backward pass to the output."""

from collections.abc import Callable

import auraloss
import torch

import timbre_torch as tt
from benchmarks.comparison import Comparison
from benchmarks.harness import Call, clips

RATE = 44100


def step(loss: Callable[..., torch.Tensor], device: torch.device) -> Call:
    targets = clips(8, 1, RATE)[:, None].to(device)
    outputs = targets.roll(1, 0).requires_grad_()
    return lambda: torch.autograd.grad(loss(outputs, targets), outputs)


def ours(device: torch.device) -> Call:
    return step(tt.TimbreLoss(RATE).to(device), device)


def stft_loss(device: torch.device) -> Call:
    return step(auraloss.freq.MultiResolutionSTFTLoss(), device)


COMPARISONS = [
    Comparison(
        "`TimbreLoss`, with backward", ours, "auraloss's multi-resolution STFT", stft_loss, rounds=2
    )
]
