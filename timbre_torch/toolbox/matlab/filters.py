"""The MATLAB toolbox's analytic signal, ear filter and band power.

Signals have shape (item, time), and are zero past their `lengths`.
"""

import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import lengths_of, zero_padding
from timbre_torch.core.precision import Array
from timbre_torch.dsp.decisions import indices
from timbre_torch.dsp.sizes import fft_size

# Killion's minimum audible field: hertz to dB SPL.
_THRESHOLDS = {
    100: 33, 150: 24, 200: 18.5, 300: 12, 400: 8, 500: 6, 700: 4.7, 1000: 4.2, 1500: 3, 2000: 1,
    2500: -1.2, 3000: -2.9, 3500: -3.9, 4000: -3.9, 4500: -3, 5000: -1, 6000: 4.6, 7000: 10.9,
    8000: 15.3, 9000: 17, 10000: 16.4,
}  # fmt: skip
_EAR_CORNER, _EAR_Q, _EAR_TAPS, _EAR_GRID = 680, 0.65, 51, 512
_EAR_REACH = 0.02
_GAMMATONE_REACH = 0.25


def convolve(signal: Tensor, kernel: Tensor, lengths: Tensor | None, lead: int = 0) -> Tensor:
    """Filter with one FFT, by a kernel whose lag 0 is at index `lead`; the length is kept."""
    size = fft_size(signal.shape[-1] + kernel.shape[-1] - lead)
    output = torch.fft.irfft(torch.fft.rfft(signal, size) * torch.fft.rfft(kernel, size), size)
    return zero_padding(output[..., lead : lead + signal.shape[-1]], lengths)


def circular_analytic(signal: Tensor, lengths: Tensor | None) -> Tensor:
    """The analytic signal that one FFT of each item's own length gives.

    The closed form of that transform's kernel serves items of unequal lengths in one batch.
    """
    lead = signal.shape[-1] - 1
    period = lengths_of(signal, lengths)[:, None]
    lag = (torch.arange(-lead, lead + 1, device=signal.device) + period // 2) % period - period // 2
    angle = math.pi * lag.to(signal.dtype) / period
    alternating = (1 - 2 * (lag % 2)) * torch.where(period % 2 == 0, angle.cos(), 1)
    kernel = (angle.cos() - alternating) / (period * angle.sin()).masked_fill(lag == 0, 1)
    return torch.complex(signal, convolve(signal, kernel, lengths, lead))


def circular_power(signal: Tensor, lengths: Tensor | None, *_: object) -> Tensor:
    return ops.squared_modulus(circular_analytic(signal, lengths))


def ear_response(sample_rate: float) -> Array:
    """The impulse response of a high-pass biquad, twice, and of an FIR filter that completes it."""
    corner = _EAR_CORNER / sample_rate
    radius = math.exp(-math.pi * corner / _EAR_Q)
    angle = 2 * math.pi * corner * math.sqrt(1 - 1 / (4 * _EAR_Q**2))
    first, second = -2 * radius * math.cos(angle), radius**2

    def high_pass(size: int) -> Array:
        zeros, poles = [first + second, -first, -second], [1, first, second]
        return (np.fft.rfft(zeros, size) / np.fft.rfft(poles, size)) ** 2  # type: ignore[return-value]

    frequencies = np.arange(_EAR_GRID) * sample_rate / (2 * _EAR_GRID)
    sensitivity = 10 ** ((_THRESHOLDS[1000] - np.array(list(_THRESHOLDS.values()))) / 20)
    wanted = np.interp(frequencies, list(_THRESHOLDS), sensitivity)
    target = np.ones(_EAR_GRID)
    np.divide(wanted, abs(high_pass(2 * _EAR_GRID)[:-1]), out=target, where=frequencies >= 100)
    target = np.interp(np.linspace(0, 1, _EAR_GRID + 1), np.linspace(0, 1, _EAR_GRID), target)
    taps = np.roll(np.fft.irfft(target), _EAR_TAPS // 2)[:_EAR_TAPS] * np.hamming(_EAR_TAPS)
    size = fft_size(_EAR_REACH * sample_rate)
    return np.fft.irfft(high_pass(size) * np.fft.rfft(taps, size))


def quarter_period_power(
    signal: Tensor, lengths: Tensor | None, bank: ops.GammatoneBank, grid: FrameGrid
) -> Tensor:
    """Band powers (item, frame, band): real outputs, squared, plus those a quarter period on."""
    hop, count = grid.period, grid.count(signal.shape[-1])
    taps = round(_GAMMATONE_REACH * grid.sample_rate)
    kernels = ops.impulse_responses(bank.centers, bank.widths, taps, grid.sample_rate)[:, 0]
    phase = 2 * math.pi / grid.sample_rate * bank.centers[:, None] * indices(kernels)
    gains = torch.hypot((kernels * phase.cos()).sum(-1), (kernels * phase.sin()).sum(-1))
    bands = []
    for kernel, center in zip(kernels / gains[:, None], bank.nominal_centers, strict=True):
        squares = convolve(signal, kernel, lengths).square()
        quarter = math.ceil(grid.sample_rate / (4 * center) - 0.5 - 1e-9)
        both = squares + F.pad(squares, (0, quarter))[:, quarter:]
        bands.append(ops.cut(both, hop, hop, hop // 2, count).mean(-1) / 2)
    return torch.stack(bands, -1)
