"""Matching spectra (item, frame, bin) against the harmonics of candidate pitches."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import matmul, peak
from timbre_torch.ops.basic.elementwise import add_floor
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.tiles import by_items, by_tiles
from timbre_torch.ops.spectra.stft import STFT, spectrogram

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


@by_items(lambda _, stft, **__: stft.frame_count * (stft.size + 1024) // 2)
def pitch_strengths(signal: Tensor, *, stft: STFT, tables: PitchKernels) -> Tensor:
    """(item, frame, candidate): the normalised product of each kernel and the spectrum's root."""
    spectra = spectrogram(signal, stft)
    loudness = _loudness(spectra, bins=tables.bins, blend=tables.blend, floor=_FLOOR)
    rows = loudness.flatten(0, 1)
    norms = (matmul(rows.square(), tables.heard) + _FLOOR).sqrt()
    return (matmul(rows, tables.kernels) / norms).view(*loudness.shape[:2], -1)


@fused("spectra.pitch")
@by_tiles()
def _loudness(spectra: Tensor, *, bins: Tensor, blend: Tensor, floor: float) -> Tensor:
    """The root of each interpolated spectrum over its peak, fading to zero below `floor`."""
    nearest = spectra.gather(2, bins.flatten().expand(*spectra.shape[:2], -1))
    sampled = (nearest.view(*spectra.shape[:2], *blend.shape) * blend).sum(2).relu()
    power = (sampled / peak(sampled)).square()
    return power * add_floor(power, floor**2) ** -0.75


@fused("spectra.pitch")
@by_tiles()
def best_detunings(
    power: Tensor, f0: Tensor, *, detunings: Tensor, ratios: Tensor
) -> tuple[Tensor, Tensor]:
    """For each stiffness, the most energy that a detuning explains, and which one does.

    `ratios` (partial, stiffness) are bins a hertz of `f0` (item, frame, 1).
    """
    pitches = (f0 + detunings).nan_to_num(0).clamp_min(0)[..., None, :]
    places = torch.addcmul(f0.new_full((1,), 0.5), ratios.flatten()[:, None], pitches)
    bins = places.clamp_max_(power.shape[-1]).long().flatten(-2)
    explained = F.pad(power, (0, 1)).gather(-1, bins).unflatten(-1, (*ratios.shape, -1))
    energy, choice = explained.sum(2).max(-1)
    return energy, choice


@fused("spectra.pitch")
def highest_nearby(
    power: Tensor, centers: Tensor, leeways: Tensor, *, reach: int
) -> tuple[Tensor, Tensor]:
    """The highest power near each of the whole `centers` (item, frame, partial), and its bin.

    It lies within `leeways` and `reach` bins, and not at an end. Without one, both are 0.
    """
    steps = torch.arange(-reach, reach + 1, dtype=power.dtype, device=power.device)
    places = centers.nan_to_num(-reach)[..., None] + steps
    inner = places.clamp(1, power.shape[-1] - 2)
    allowed, bins = (steps.abs() <= leeways[..., None]) & (inner == places), inner.long()
    nearby = power.gather(-1, bins.flatten(-2)).view(bins.shape) * allowed
    highest, choice = nearby.max(-1)
    return highest, bins.gather(-1, choice[..., None])[..., 0] * (highest > 0)
