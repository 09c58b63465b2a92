"""The rate and the extent of a vibrato, from the pitch of each frame."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.dsp.arithmetic import nonzero, safe_sqrt, smooth_step
from timbre_torch.dsp.decisions import indices, neighbours, vertex

SLOWEST, FASTEST = 3, 12  # hertz
# A pitch that moves by more cents than these in one frame has jumped to another note or octave.
_GLIDE, _JUMP = 150, 250
_SPAN, _HOP, _SIZE = 32, 8, 256  # frames; 0.8 s is short enough for the rate to drift
_LEAST_EXTENT = 1  # cent; a smaller swing is noise, and has no rate
# The partials' window averages the pitch, about as a Gaussian of this deviation in seconds does.
_BLUR = 0.0145


def vibrato(f0: Tensor, gate: Tensor, frame_rate: float) -> Tensor:
    """(item, 2): the rate in hertz, and the extent in cents to either side of the mean pitch.

    They are those of the highest peak in the spectrum of the pitch's steps. `gate` tells how far
    each frame of `f0` (item, frame) holds a pitched sound.
    """
    pitch = nonzero(f0)
    steps = F.pad(1200 * (pitch[:, 1:] / pitch[:, :-1]).log2(), (1, 0))
    gate = (
        gate * F.pad(gate, (1, 0))[:, :-1] * smooth_step((_JUMP - steps.abs()) / (_JUMP - _GLIDE))
    )
    window = torch.hann_window(_SPAN, dtype=f0.dtype, device=f0.device)
    count = (f0.shape[-1] + _SPAN - 1) // _HOP
    stft = ops.STFT(window, _SIZE, _HOP, _SPAN - _HOP, count)
    coverage = ops.spectrogram(gate, stft, power=True, bins=1).sum(1)
    # The floor keeps a few stray frames from passing for a vibrato.
    power = ops.spectrogram(steps * gate, stft, power=True).sum(1) / coverage.clamp_min(_SPAN)

    rates, spectrum = indices(power) * (frame_rate / _SIZE), 2 * safe_sqrt(power)
    padded = F.pad(spectrum, (1, 1))
    is_peak = (spectrum > padded[:, :-2]) & (spectrum >= padded[:, 2:])
    highest, index = (spectrum * is_peak * ((rates >= SLOWEST) & (rates <= FASTEST))).max(-1, True)
    offset, height = vertex(*neighbours(spectrum, index))
    rate = ((index + offset) * (frame_rate / _SIZE)).clamp_min(1)
    gain = (
        2 * torch.sin(math.pi * rate / frame_rate) * torch.exp(-2 * (math.pi * _BLUR * rate) ** 2)
    )
    extent = height / gain * (highest > 0)
    return torch.cat([rate * (extent > _LEAST_EXTENT), extent], -1)
