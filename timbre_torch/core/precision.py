"""The number types of constants and of signals."""

import numpy as np
import torch
from numpy.typing import NDArray

Array = NDArray[np.float64]


def finest_precision(device: torch.device) -> torch.dtype:
    """float64, except on Apple's GPUs, which lack it."""
    return torch.float32 if device.type == "mps" else torch.float64


def real_type(dtype: torch.dtype) -> torch.dtype:
    """``dtype.to_real()``, in a form that a compiler can follow."""
    return {torch.complex64: torch.float32, torch.complex128: torch.float64}.get(dtype, dtype)
