import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode

from timbre_torch.corpus.running.worker import upload


class NoGpu(TorchFunctionMode):
    """Notes what is asked of CUDA, and leaves the batch on the CPU."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function is torch.Tensor.to:
            self.device, self.waits = args[1], not kwargs.get("non_blocking")
            return args[0]
        if function is torch.zeros:
            self.pinned = kwargs.pop("pin_memory", False)
        return function(*args, **kwargs)


@pytest.mark.parametrize(("name", "is_pinned"), [("cuda:1", True), ("cpu", False), ("mps", False)])
def test_only_cuda_gets_its_batch_from_pinned_memory_and_without_waiting(name, is_pinned):
    with NoGpu() as seen:
        batch = upload([np.float32([1, 2]), np.float32([3, 4, 5])], torch.device(name))
    assert batch.tolist() == [[1, 2, 0], [3, 4, 5]]
    assert (seen.device, seen.pinned, seen.waits) == (torch.device(name), is_pinned, not is_pinned)
