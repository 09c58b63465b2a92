"""Base classes that keep the contract's promises on precision, state and time axes."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from timbre_torch.core.batch import as_lengths
from timbre_torch.core.frames import WHOLE_ITEM, Context, FrameGrid
from timbre_torch.core.precision import Array
from timbre_torch.core.saving.meaning import check_meaning, note_meaning
from timbre_torch.core.saving.options import recording
from timbre_torch.core.streaming import Stream


class Layer(nn.Module):
    """A module whose constants are derived in float64 and never lose precision to a cast."""

    _version = 1  # the format of saved weights; state_dict() records it

    def __init__(self) -> None:
        super().__init__()
        self._constants: dict[str, Array] = {}

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "__init__" in vars(cls):
            cls.__init__ = recording(cls.__init__)  # type: ignore[method-assign]

    def __setstate__(self, state: dict[str, Any]) -> None:
        state.pop("_tables", None)  # the empty cache in a pickle of version 0.1
        super().__setstate__(state)  # type: ignore[no-untyped-call]

    def freeze(self) -> Self:
        """Make the layer's weights permanent, and return the layer.

        Its parameters become buffers of the same names. It can then cache its filters on a GPU,
        where checking a parameter for changes would mean waiting for the device. A trained tract
        model still recomputes its small neighbourhood weights in each call.
        """
        for layer in self._layers():
            layer._freeze()
        return self

    def _freeze(self) -> None:
        for name, parameter in list(self.named_parameters(recurse=False)):
            delattr(self, name)
            self.register_buffer(name, parameter.detach())

    def _with_unused_parameters(self, result: Tensor) -> Tensor:
        """Give unused parameters a gradient of zero, which `DistributedDataParallel` waits for."""
        learning = [parameter for parameter in self.parameters() if parameter.requires_grad]
        if not learning or not torch.is_grad_enabled():
            return result
        nothing = torch.cat([parameter.flatten() for parameter in learning])[:0].sum()
        return result + nothing.to(result.dtype)

    def register_constant(self, name: str, value: ArrayLike) -> None:
        """Add a float32 buffer that stays out of ``state_dict()``."""
        self._constants[name] = np.array(value, dtype=np.float64)
        buffer = torch.tensor(self._constants[name], dtype=torch.float32)
        self.register_buffer(name, buffer, persistent=False)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        # model.half() would mistune the filters, and .double() or .to_empty() would not restore
        # them. So after each move or cast, constants are filled in again from their originals.
        before = {name: self.get_buffer(name) for name in self._constants}
        super()._apply(fn, recurse)  # type: ignore[no-untyped-call]
        for name in self._constants:
            moved = self.get_buffer(name)
            if moved is not before[name]:
                self._fill_constant(name, moved)
        return self

    def _fill_constant(self, name: str, like: Tensor) -> None:
        dtype = torch.promote_types(like.dtype, torch.float32)
        value = torch.tensor(self._constants[name], dtype=dtype, device="cpu")
        setattr(self, name, value.to(like.device))

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        note_meaning(self, getattr(destination, "_metadata", {}).get(prefix[:-1], {}))

    def _load_from_state_dict(
        self, state: dict[str, Any], prefix: str, metadata: dict[str, Any], *others: Any
    ) -> None:
        check_meaning(self, state, prefix, metadata)
        super()._load_from_state_dict(state, prefix, metadata, *others)
        if metadata.get("assign_to_params_buffers"):
            # No weight replaces a constant that was built on meta, so it joins the weights.
            own = (x for key, x in state.items() if key.startswith(prefix) and torch.is_tensor(x))
            like = next(own, torch.empty(0, dtype=torch.float32, device="cpu"))
            for layer in self._layers():
                for name in layer._constants:
                    if layer.get_buffer(name).is_meta:
                        layer._fill_constant(name, like)

    def _layers(self) -> list["Layer"]:
        """This layer and all inside it."""
        return [module for module in self.modules() if isinstance(module, Layer)]


class FramedLayer(Layer):
    """A layer that takes a signal at `sample_rate` and whose output has a time axis."""

    _whole_item_outputs: ClassVar[tuple[str, ...]] = ()
    """The fields of the output that have no time axis."""

    def __init__(self, grid: FrameGrid) -> None:
        super().__init__()
        self.grid = grid

    @property
    def sample_rate(self) -> float:
        """The input's sample rate, in hertz."""
        return self.grid.sample_rate

    @property
    def frame_rate(self) -> float:
        """The output's frame rate, in frames a second."""
        return self.grid.frame_rate

    @property
    def context(self) -> Context:
        """The seconds of input `before` and `after` a frame's time that can change the frame."""
        return WHOLE_ITEM

    def stream(self, *, interval: float | None = None) -> Stream:
        """Return a stream, whose `push(chunk)` and `flush()` process a sound in chunks.

        Args:
            interval: How many seconds of frames to compute at once. A shorter interval lowers the
                latency and costs more. By default a quarter of the `context`, and at least 120 ms.
        """
        if math.inf in self.context:
            raise ValueError(
                f"this {type(self).__name__} cannot stream, because its frames depend on the whole "
                "sound: its context is infinite"
            )
        periods, left_out = self._shift_periods, self._whole_item_outputs
        return Stream(self, self.grid, self.context, interval, periods=periods, left_out=left_out)

    @property
    def _shift_periods(self) -> int:
        """A delay of the input by so many periods of the grid only delays the frames."""
        return 1

    def frame_lengths(self, lengths: Tensor | Sequence[int] | int) -> Tensor:
        """The number of valid frames for inputs of these lengths in samples."""
        return self.grid.count(as_lengths(lengths))

    def frame_times(self, length: int) -> Tensor:
        """The time in seconds of each frame, for an input of `length` samples."""
        frames = torch.arange(self.grid.count(int(length)), dtype=torch.float64)
        return (frames / self.frame_rate).to(torch.get_default_dtype())

    def extra_repr(self) -> str:
        return f"sample_rate={self.sample_rate:g}, frame_rate={self.frame_rate:g}"
