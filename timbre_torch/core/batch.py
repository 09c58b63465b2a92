"""The way into every layer: checked input, one batch dimension, silent padding."""

from collections.abc import Sequence
from os import PathLike
from typing import NamedTuple, TypeAlias

import torch
from torch import Tensor

from timbre_torch.core.checks import can_check_values
from timbre_torch.core.lengths import per_item, zero_padding
from timbre_torch.core.screening import bad_items, warn_if_time_comes_first

Lengths: TypeAlias = Tensor | Sequence[int] | int | None


class Batch(NamedTuple):
    data: Tensor
    """Shape (item, *axes), in at least single precision, zero past each item's end."""
    lengths: Tensor | None
    """Shape (item,), on the device of the data."""
    leading: torch.Size
    bad: Tensor | None = None
    """Shape (item,): True for the items that held NaN or infinity. Their data is silence."""

    def unflatten(self, result: Tensor) -> Tensor:
        """Give a result the input's leading dimensions, and NaN for the bad items."""
        result = _replace_items(result, self.bad, torch.nan)
        return result.reshape(self.leading + result.shape[1:])


def as_batch(
    signal: Tensor,
    lengths: Lengths,
    *,
    axes: tuple[str, ...] = ("time",),
    allow_complex: bool = False,
    in_decibels: bool = False,
    screen: bool = True,
) -> Batch:
    """Check an input of shape (..., *axes) and flatten its leading dimensions.

    Without `screen`, NaN and infinity stay in the data.
    """
    _check_signal(signal, axes, allow_complex)
    if screen and axes == ("time",) and lengths is None:
        warn_if_time_comes_first(signal)
    leading = signal.shape[: -len(axes)]
    data = signal.reshape(-1, *signal.shape[-len(axes) :])
    data = data.to(torch.promote_types(data.dtype, torch.float32))
    flat_lengths = None if lengths is None else _flatten_lengths(lengths, leading, data)
    data = zero_padding(data, flat_lengths)
    bad = bad_items(data, in_decibels=in_decibels) if screen else None
    return Batch(_replace_items(data, bad, 0.0), flat_lengths, leading, bad)


def as_lengths(lengths: Tensor | Sequence[int] | int) -> Tensor:
    counts = lengths if isinstance(lengths, Tensor) else torch.as_tensor(lengths, device="cpu")
    if counts.is_floating_point() or counts.is_complex() or counts.dtype == torch.bool:
        raise TypeError(f"lengths must be whole numbers of samples, got {counts.dtype}")
    return counts.long()


def _replace_items(values: Tensor, chosen: Tensor | None, filler: float) -> Tensor:
    if chosen is None:
        return values
    if values.is_complex():  # as pairs of real numbers, which compilers and ONNX can select
        parts = torch.view_as_real(values.resolve_conj())
        return torch.view_as_complex(_replace_items(parts, chosen, filler))
    return values.masked_fill(per_item(chosen, values), filler)


def _check_signal(signal: Tensor, axes: tuple[str, ...], allow_complex: bool) -> None:
    if not isinstance(signal, Tensor):
        remedy = "convert it with torch.as_tensor"
        if isinstance(signal, str | PathLike):
            remedy = "read a file first: waveform, sample_rate = timbre_torch.load(path)"
        elif isinstance(signal, tuple) and signal and isinstance(signal[0], Tensor):
            remedy = "unpack it first, as in waveform, sample_rate = timbre_torch.load(path)"
        raise TypeError(f"expected a torch.Tensor, got {type(signal).__name__}; {remedy}")
    if signal.is_complex():
        if not allow_complex:
            raise TypeError(f"expected a real signal, got {signal.dtype}")
    elif not signal.is_floating_point():
        raise TypeError(
            f"expected floating-point samples, got {signal.dtype}; scale integer samples to ±1 "
            "first, as in waveform / 32768 for 16 bits"
        )
    if signal.ndim < len(axes) or signal.numel() == 0:
        raise ValueError(
            f"expected shape (..., {', '.join(axes)}) with no empty dimension, "
            f"got {tuple(signal.shape)}"
        )


def _flatten_lengths(
    lengths: Tensor | Sequence[int] | int, leading: torch.Size, data: Tensor
) -> Tensor:
    counts = as_lengths(lengths)
    if counts.ndim > len(leading) or any(
        given not in (1, size) for given, size in zip(counts.shape, leading, strict=False)
    ):
        raise ValueError(
            f"lengths must have the input's leading shape {tuple(leading)}, "
            f"got {tuple(counts.shape)}"
        )
    longest = data.shape[-1]
    # Lengths that cannot be checked are clamped instead.
    if can_check_values(counts) and not 1 <= counts.min() <= counts.max() <= longest:
        raise ValueError(
            f"lengths must be from 1 to the input's {longest} samples, "
            f"got {counts.min()} to {counts.max()}"
        )
    counts = counts.reshape(counts.shape + (1,) * (len(leading) - counts.ndim)).clamp(1, longest)
    # The clamp made a private copy, so the host need not wait until CUDA has taken it.
    return counts.to(data.device, non_blocking=data.is_cuda).expand(leading).reshape(-1)
