"""Checking the sound to draw, and finding its layer."""

import itertools
from typing import Any, TypeAlias, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from timbre_torch.core.batch import as_batch
from timbre_torch.core.precision import Array

Sound: TypeAlias = Tensor | NDArray[Any]
AnyLayer = TypeVar("AnyLayer", bound=nn.Module)


def one_sound(waveform: Sound) -> Tensor:
    if isinstance(waveform, np.ndarray):
        waveform = torch.from_numpy(np.array(waveform))
    sound = as_batch(waveform, None, screen=False).data.detach()
    if waveform.ndim != 1:
        raise ValueError(
            f"a picture shows one sound (time,), got shape {tuple(waveform.shape)}; pick one, or "
            "mix the channels"
        )
    if not sound.isfinite().all():
        raise ValueError("the waveform holds samples that are NaN or infinite")
    return sound[0]


def prepare(
    waveform: Sound, sample_rate: float, layer: AnyLayer | None, *kinds: type[AnyLayer]
) -> tuple[AnyLayer, Tensor]:
    """The layer, by default one of the first kind, and the sound on its device."""
    sound = one_sound(waveform)
    if layer is None:
        return kinds[0](sample_rate).to(sound.device), sound
    if not isinstance(layer, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"layer must be a {names}, got {type(layer).__name__}")
    if layer.sample_rate != sample_rate:
        raise ValueError(f"the layer is for {layer.sample_rate:g} Hz, not for {sample_rate!r} Hz")
    return layer, sound.to(next(itertools.chain(layer.buffers(), [sound])).device)


def to_array(values: Tensor | Array) -> Array:
    if isinstance(values, Tensor):
        values = values.detach().cpu().numpy()
    return np.asarray(values, dtype=np.float64)
