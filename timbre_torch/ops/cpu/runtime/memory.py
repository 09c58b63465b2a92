"""Room for the results of kernels."""

import numpy as np
import torch
from torch import Tensor


def empty(*shape: int) -> Tensor:
    """Float32. NumPy asks for huge pages, without which fresh memory costs more than a kernel."""
    return torch.from_numpy(np.empty(shape, np.float32))
