"""One bin of the constant-Q transform: a complex sinusoid under a Hann window.

Centres are in hertz and durations in seconds. As in librosa, the gain at the centre is the root of
the window's length in samples, which need not be whole.
"""

import math

import torch
from torch import Tensor

from timbre_torch.dsp.arithmetic import smooth_step

# The side lobes fade out between so many cycles a window from the centre, 93 to 100 dB down.
_FADE_START, SUPPORT = 24, 32
# The fade spreads the window's ends by this share of its length.
SPREAD = 0.1


def impulse_response(
    delays: Tensor, bins: range, centers: Tensor, durations: Tensor, sample_rate: float
) -> Tensor:
    """The taps (..., bin) at delays (...) in samples."""
    centers, durations = centers[bins.start : bins.stop], durations[bins.start : bins.stop]
    delays, lengths = delays[..., None], durations * sample_rate
    # The sine of the distance to the end, unlike a cosine, is exactly zero outside the window.
    window = torch.sin(math.pi * (0.5 - delays.abs() / lengths).clamp_min(0)).square()
    envelope, phase = window * (2 * lengths.rsqrt()), 2 * math.pi / sample_rate * centers * delays
    return torch.complex(envelope * phase.cos(), envelope * phase.sin())


def frequency_response(
    frequencies: Tensor, bins: slice, centers: Tensor, durations: Tensor, sample_rate: float
) -> Tensor:
    """The real gains (bin, frequency): the Fourier transform of `impulse_response`."""
    centers, durations = centers[bins], durations[bins]
    distance = ((frequencies - centers[:, None]) * durations[:, None]).abs()
    # sinc(d) / (1 - d²) is 0 / 0 at d = 1. Swapping d and 1 - d, which have one sine, avoids that.
    lesser = torch.where(distance < 0.5, distance, 1 - distance)
    hann = torch.sinc(lesser) / ((1 - lesser) * (1 + distance))
    fade = smooth_step((SUPPORT - distance) / (SUPPORT - _FADE_START))
    return hann * fade * (durations * sample_rate).sqrt()[:, None]
