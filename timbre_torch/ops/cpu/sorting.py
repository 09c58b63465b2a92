"""NumPy's sort, which is vectorised, and need not track where each value came from."""

import numpy as np
import torch
from torch import Tensor


def ascending(values: Tensor) -> Tensor:
    return torch.from_numpy(np.sort(values.numpy(force=True)))
