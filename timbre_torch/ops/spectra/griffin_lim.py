"""A waveform for a magnitude spectrogram."""

import math

import torch
from torch import Tensor

from timbre_torch.dsp.arithmetic import peak
from timbre_torch.ops.basic.elementwise import add_floor, squared_modulus
from timbre_torch.ops.running.tiles import by_items
from timbre_torch.ops.spectra.stft import STFT

# Relative to the item's peak. A weaker bin has no phase worth keeping, and fades out.
_FLOOR = 1e-7


@by_items(lambda target, **_: 4 * target[0].numel())
def griffin_lim(
    target: Tensor,
    ends: Tensor,
    *,
    stft: STFT,
    length: int,
    iterations: int,
    momentum: float,
    seed: int,
) -> Tensor:
    """Griffin and Lim's iteration from random phases, with Perraudin's momentum.

    It aims at the modulus of `target` (item, frame, bin). The waveforms are `length` samples long,
    and zero from their `ends`.
    """
    target, gain = target.abs(), stft.inverse_gain(length, ends)
    loudest = peak(target, dims=2)
    target = target / loudest
    waveform = previous = stft.inverse(target * random_phasors(target, seed), gain)
    for _ in range(iterations):
        # The transform is linear, so momentum can act on the waveform, which is the smaller array.
        spectra = stft.transform(stft.frames(torch.lerp(previous, waveform, 1 + momentum)))
        spectra = spectra * (target * add_floor(squared_modulus(spectra), _FLOOR**2).rsqrt())
        previous, waveform = waveform, stft.inverse(spectra, gain)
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
