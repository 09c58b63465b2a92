"""The time that a call's plain formulas spend inside torch's FFTs and matrix products.

Fused kernels do not run while operators are watched. Those with FFTs of their own can be quicker.
"""

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks.harness import Call, clock

FFTS = ("aten::_fft_r2c", "aten::_fft_c2c", "aten::_fft_c2r")
PRODUCTS = ("aten::mm", "aten::bmm")


class _Stopwatch(TorchDispatchMode):
    def __init__(self, names: tuple[str, ...], device: torch.device) -> None:
        super().__init__()
        self.names, self.device, self.seconds = names, device, 0.0

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        if operator.name() not in self.names:
            return operator(*args, **(kwargs or {}))
        start = clock(self.device)
        result = operator(*args, **(kwargs or {}))
        self.seconds += clock(self.device) - start
        return result


def seconds_in(names: tuple[str, ...], call: Call, device: torch.device) -> float:
    torch.set_num_threads(1)
    with _Stopwatch(names, device) as stopwatch:
        call()
    return stopwatch.seconds
