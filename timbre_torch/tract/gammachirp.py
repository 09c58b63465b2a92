"""One gammachirp (Eq. 1): ``t³ exp(-2π width t + 2πi center t + i CHIRP ln t)`` for t > 0.

Centres and widths are in hertz. The impulse response's energy is the square of its centre.
"""

import cmath
import math

import numpy as np
import torch
from torch import Tensor

from timbre_torch.core.precision import Array

CHIRP = -3.7
_WIDTH_SLOPE, _LEAST_WIDTH = 0.055092975, 17.4629

# The Fourier transform has the factor gamma(4 + i CHIRP). Stirling's series is within 1e-8.
_ORDER = complex(4, CHIRP)
_LOG_GAMMA = (
    (_ORDER - 0.5) * cmath.log(_ORDER)
    - _ORDER
    + math.log(2 * math.pi) / 2
    + sum(term / _ORDER ** (2 * k + 1) for k, term in enumerate([1 / 12, -1 / 360, 1 / 1260]))
)


def width_at(center: Array) -> Array:
    return _WIDTH_SLOPE * center + _LEAST_WIDTH


def center_of(width: Array) -> Array:
    return (width - _LEAST_WIDTH) / _WIDTH_SLOPE


def peak_of(centers: Tensor, widths: Tensor) -> Tensor:
    """The frequency of the greatest gain, which lies below the centre."""
    return centers + CHIRP / _ORDER.real * widths


def frequency_response(centers: Tensor, widths: Tensor, frequencies: Tensor) -> Tensor:
    """The complex gains (channel, frequency)."""
    centers, widths = centers[:, None], widths[:, None]
    distance = (frequencies - centers) / widths
    angle, spread = distance.atan(), 1 + distance.square()
    gain = centers * (2**7 / 720 / (2 * math.pi * widths)).sqrt() * math.exp(_LOG_GAMMA.real)
    delay = _LOG_GAMMA.imag - CHIRP * (2 * math.pi * widths).log()
    modulus = gain * (CHIRP * angle).exp() / spread.square()
    phase = delay - 4 * angle - CHIRP / 2 * spread.log()
    return torch.complex(modulus * phase.cos(), modulus * phase.sin())


def coherence_between(
    centers: Tensor, widths: Tensor, other_centers: Tensor, other_widths: Tensor
) -> Tensor:
    """The squared modulus of the correlation of two filters' outputs, for white noise."""
    separation = (widths + other_widths).square() + (centers - other_centers).square()
    return (4 * widths * other_widths / separation) ** 7


def coherence_rule() -> tuple[Array, Array]:
    """Points in time constants, and weights, that integrate the envelope times another function."""
    points, weights = np.polynomial.laguerre.laggauss(40)
    return points / 2, weights * (points / 2) ** 3 * (2**6 / 720)


def coherence_over_time(widths: Tensor, lags: Tensor, points: Tensor, weights: Tensor) -> Tensor:
    """As `coherence_between`, for each output and itself some seconds later: (channel, lag)."""
    delays = 2 * math.pi * widths[:, None] * lags
    later = points + delays[..., None]
    terms, phase = weights * later**3, CHIRP * (later / points).log()
    power = (terms * phase.cos()).sum(-1).square() + (terms * phase.sin()).sum(-1).square()
    return power * (-2 * delays).clamp_min(-60).exp()
