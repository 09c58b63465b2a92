"""Counting what a call does. The benchmark uses this too."""

import weakref
from collections import Counter
from contextlib import contextmanager

import numpy as np
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves


class Work(TorchDispatchMode):
    """Notes the operators that are not mere views, and what they produce."""

    def __init__(self):
        super().__init__()
        self.operators, self.devices, self.fft_sizes = Counter(), set(), {}
        self.elements = self.bytes = self.largest = 0
        self.pointwise_bytes = 0
        """Of the operators that a compiler can fuse with their neighbours."""
        self.uploads = 0
        """Tensors that were made from Python data."""

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        result = operator(*args, **(kwargs or {}))
        tensors = [x for x in tree_leaves(result) if isinstance(x, torch.Tensor)]
        self.devices |= {x.device.type for x in tensors}
        self.uploads += "lift_fresh" in operator.name()
        if tensors and not operator.is_view:
            self.operators[operator.name()] += 1
            self.elements += sum(x.numel() for x in tensors)
            written = sum(x.numel() * x.element_size() for x in tensors)
            self.bytes += written
            self.pointwise_bytes += written * (torch.Tag.pointwise in operator.tags)
            self.largest = max([self.largest, *(x.numel() for x in tensors)])
        if "fft" in operator.name():
            size = max(args[0].shape[-1], result.shape[-1])
            self.fft_sizes.setdefault(operator.name(), set()).add(size)
        return result


class QuickShapes(TorchDispatchMode):
    """Gives the results of pointwise operators on `meta` in a fraction of torch's own time."""

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        kwargs, tensors = kwargs or {}, [x for x in args if isinstance(x, torch.Tensor)]
        is_plain = torch.Tag.pointwise in operator.tags and not operator._schema.is_mutable
        if is_plain and tensors and all(x.is_meta for x in tensors):
            sample = operator(*map(_one_element, args), **kwargs)
            if isinstance(sample, torch.Tensor):
                shape = np.broadcast_shapes(*(x.shape for x in tensors))
                return torch.empty(shape, dtype=sample.dtype, device="meta")
        return operator(*args, **kwargs)


def _one_element(value):
    if not isinstance(value, torch.Tensor):
        return value
    return torch.ones([1] * value.ndim, dtype=value.dtype)


class Peak(TorchDispatchMode):
    """The most bytes that the results of operators hold at one time."""

    def __init__(self):
        super().__init__()
        self.bytes, self._alive = 0, {}

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        result = operator(*args, **(kwargs or {}))
        for storage in (x.untyped_storage() for x in tree_leaves(result) if torch.is_tensor(x)):
            if id(storage) not in self._alive:
                self._alive[id(storage)] = storage.nbytes()
                weakref.finalize(storage, self._alive.pop, id(storage))
        self.bytes = max(self.bytes, sum(self._alive.values()))
        return result


@contextmanager
def on_fake_cuda(layer):
    """Move a layer for good to a GPU that need not exist. Reading a value back then fails."""
    # Autograd would look for a real device.
    with FakeTensorMode(), torch.no_grad():
        for module in layer.modules():
            for tensors in (module._parameters, module._buffers):
                for name, real in tensors.items():
                    if real is not None:
                        tensors[name] = torch.empty(real.shape, dtype=real.dtype, device="cuda")
        yield
