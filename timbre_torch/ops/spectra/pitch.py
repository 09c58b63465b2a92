"""Matching spectra against the harmonics of candidate pitches."""

from typing import NamedTuple

import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import matmul, peak
from timbre_torch.ops.basic.elementwise import modulus
from timbre_torch.ops.envelopes.compression import gated_root
from timbre_torch.ops.running.tiles import by_tiles
from timbre_torch.ops.spectra.stft import STFT

# 100 dB below a frame's peak. Lower, and the root of float32 rounding noise would show.
_FLOOR = 1e-5


class PitchKernels(NamedTuple):
    bins: Tensor
    """(4, frequency): the bins from which each frequency is interpolated."""
    blend: Tensor
    """Their weights."""
    kernels: Tensor
    """(frequency, candidate)."""
    heard: Tensor
    """(frequency, candidate): 1 where a frequency counts towards a candidate's norm."""


def pitch_strengths(signal: Tensor, stft: STFT, kernels: PitchKernels) -> Tensor:
    """(item, frame, candidate): the normalised product of each kernel and the spectrum's root."""
    return _pitch_strengths(stft.frames(signal), stft, kernels)


@by_tiles()
def _pitch_strengths(frames: Tensor, stft: STFT, tables: PitchKernels) -> Tensor:
    spectra = modulus(stft.transform(frames)).flatten(0, 1)
    nearest = spectra.gather(1, tables.bins.flatten().expand(spectra.shape[0], -1))
    sampled = (nearest.view(-1, *tables.blend.shape) * tables.blend).sum(1).relu()
    loudness = gated_root((sampled / peak(sampled)).square(), 0.5, _FLOOR)
    norms = (matmul(loudness.square(), tables.heard) + _FLOOR).sqrt()
    return (matmul(loudness, tables.kernels) / norms).view(*frames.shape[:2], -1)


@by_tiles()
def best_detunings(
    power: Tensor, f0: Tensor, *, detunings: Tensor, ratios: Tensor
) -> tuple[Tensor, Tensor]:
    """For each stiffness, the most energy that a detuning explains, and which one does.

    `power` is (item, frame, bin), and `ratios` (partial, stiffness) are bins a hertz of f0.
    """
    places = ratios.flatten()[:, None] * (f0 + detunings).clamp_min(0)[..., None, :]
    bins = places.add_(0.5).clamp_max_(power.shape[-1]).long().flatten(-2)
    explained = F.pad(power, (0, 1)).gather(-1, bins).unflatten(-1, (*ratios.shape, -1))
    energy, choice = explained.sum(2).max(-1)
    return energy, choice
