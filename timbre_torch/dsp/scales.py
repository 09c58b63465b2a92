"""The ERB scale (Adeli et al., Eq. 1 and 2), for numbers, arrays and tensors alike."""

from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from timbre_torch.core.precision import Array

Values = TypeVar("Values", float, Array, Tensor)

_EAR_Q = 9.265
_LEAST_ERB = 24.7
_CORNER = _EAR_Q * _LEAST_ERB


def erb_width(frequency: Values) -> Values:
    """The equivalent rectangular bandwidth at a frequency, both in hertz."""
    return _LEAST_ERB + frequency / _EAR_Q


def hz_to_erb(frequency: Values) -> Values:
    """The number of ERBs below a frequency."""
    log1p = torch.log1p if isinstance(frequency, Tensor) else np.log1p
    number: Values = _EAR_Q * log1p(frequency / _CORNER)
    return number


def erb_to_hz(number: Values) -> Values:
    expm1 = torch.expm1 if isinstance(number, Tensor) else np.expm1
    frequency: Values = _CORNER * expm1(number / _EAR_Q)
    return frequency
