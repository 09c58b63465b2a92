"""A waveform for a magnitude spectrogram, and measures of how well it fits."""

import math

import torch
from torch import Tensor

from timbre_torch.core.lengths import lengths_of
from timbre_torch.dsp.arithmetic import TINY, lift, nonzero, peak, safe_sqrt, squared_modulus
from timbre_torch.mps.stft import HammingSTFT

# Relative to the item's peak. A weaker bin has no phase worth keeping, and fades out.
_FLOOR = 1e-7
_LOG_FLOOR = -100.0


def griffin_lim(
    stft: HammingSTFT, target: Tensor, gain: Tensor, start: Tensor, iterations: int, momentum: float
) -> Tensor:
    """Griffin and Lim's iteration from the unit phasors `start`, with Perraudin's momentum.

    The target is (item, frame, bin), and `gain` is the transform's `inverse_gain`.
    """
    loudest, window = peak(target, dims=2), stft.window(target)
    target = target / loudest
    waveform = previous = stft.inverse(target * start, window, gain)
    for _ in range(iterations):
        # The transform is linear, so momentum can act on the waveform, which is the smaller array.
        ahead = torch.lerp(previous, waveform, 1 + momentum)
        spectra = stft.transform(stft.frames(ahead), window)
        spectra = spectra * (target * lift(squared_modulus(spectra), _FLOOR**2).rsqrt())
        previous, waveform = waveform, stft.inverse(spectra, window, gain)
    return waveform * loudest[:, 0]


def random_phasors(target: Tensor, seed: int) -> Tensor:
    """Unit phasors (frame, bin), hashed from the seed and the position.

    Unlike a generator's, they do not change with the batch, the padding or the device.
    """
    frames, bins = target.shape[-2:]
    state = torch.arange(frames * bins, device=target.device).view(frames, bins)
    for key in (0, seed, 1, 2):
        state = (state ^ (state >> 15) ^ key) * 0x2C1B3C6D & 0xFFFFFFFF
    angle = (state >> 8).to(target.dtype) * (2 * math.pi / 2**24)
    return torch.complex(angle.cos(), angle.sin())


def spectral_convergence(target: Tensor, achieved: Tensor) -> Tensor:
    """The norm of the error over the norm of the target, for (item, frame, bin); 0 for silence."""
    loudest = peak(target.detach(), dims=2)
    error, energy = ((x / loudest).square().sum((1, 2)) for x in (achieved - target, target))
    return safe_sqrt(error / nonzero(energy))


def log_error(target: Tensor, achieved: Tensor, frames: Tensor | None) -> Tensor:
    """Eq. 3 in percent, for (item, frame, bin). Bins where the target is 1 add nothing."""
    wanted, got = (nonzero(x).log().masked_fill(x <= TINY, _LOG_FLOOR) for x in (target, achieved))
    ratios = ((wanted - got).abs() / nonzero(wanted.abs())).masked_fill(wanted == 0, 0)
    return 100 * ratios.mean(-1).sum(-1) / lengths_of(target.mT, frames)
