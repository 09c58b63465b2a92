"""Looking once, where a batch comes in, for bad items and for swapped axes."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

from timbre_torch.core.checks import can_check_values, is_recording

# So many sounds of so few samples are more likely the samples and channels of one recording.
_MANY_SOUNDS, _FEW_SAMPLES = 1000, 16

_is_screened = ContextVar("is_screened", default=False)


@contextmanager
def already_screened() -> Iterator[None]:
    """Stages in here get what came from a screened batch, and save the passes over it."""
    token = _is_screened.set(True)
    try:
        yield
    finally:
        _is_screened.reset(token)


def bad_items(data: Tensor, *, in_decibels: bool = False) -> Tensor | None:
    """True (item,) where an item holds NaN or infinity. None if it is known that none does."""
    if not is_recording() and _is_screened.get():
        return None
    values = data.detach()
    if can_check_values(values) and values.sum().isfinite():
        return None
    # In decibels, minus infinity is silence.
    usable = (values if in_decibels else values.abs()) < torch.inf
    return ~usable.flatten(1).all(1)


def warn_if_time_comes_first(signal: Tensor) -> None:
    """It is no error, since a sound may be as short as one sample."""
    if is_recording() or _is_screened.get() or signal.ndim < 2:
        return
    sounds, samples = signal.shape[-2:]
    if sounds >= _MANY_SOUNDS and samples <= _FEW_SAMPLES:
        warnings.warn(
            f"time comes last, so shape {tuple(signal.shape)} is taken for "
            f"{signal.numel() // samples} sounds of length {samples}; if it is (time, channel), as "
            "soundfile returns it, pass waveform.mT, or waveform.mean(-1) for the mix",
            stacklevel=4,
        )
