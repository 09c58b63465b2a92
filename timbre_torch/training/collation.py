"""Padded batches from waveforms of unequal lengths."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor
from torch.utils.data import default_collate


def collate(items: Sequence[Any]) -> Any:
    """A `DataLoader`'s ``collate_fn`` that pads waveforms of unequal lengths with zeros.

    Waveforms are tensors or NumPy arrays (..., time) that differ only in length. Whatever comes
    with them is batched as PyTorch does by default.

    Args:
        items: Waveforms, tuples that start with a waveform, or dicts with the key ``"waveform"``.

    Returns:
        ``(waveforms, lengths)``, followed by the other fields of tuples. For dicts, a dict with
        the further key ``"lengths"``. The shapes are (item, ..., time) and (item,).

    Example:
        >>> waveforms, lengths, labels = collate([(torch.ones(3), 7), (torch.ones(5), 2)])
        >>> waveforms.shape, lengths, labels
        (torch.Size([2, 5]), tensor([3, 5]), tensor([7, 2]))
    """
    if len(items) == 0:
        raise ValueError("collate needs at least one item")
    for index, item in enumerate(items):
        if _layout(item) != _layout(items[0]):
            raise ValueError(f"item {index} is {_layout(item)}, but item 0 is {_layout(items[0])}")
    if isinstance(items[0], Mapping):
        if "waveform" not in items[0] or "lengths" in items[0]:
            raise ValueError(
                f"a dict must have the key 'waveform' and not 'lengths', got {list(items[0])}"
            )
        waveforms, lengths = _pad([item["waveform"] for item in items])
        others = [{key: item[key] for key in item if key != "waveform"} for item in items]
        return {"waveform": waveforms, "lengths": lengths, **default_collate(others)}
    if isinstance(items[0], tuple | list) and items[0]:
        return *_pad([item[0] for item in items]), *default_collate([item[1:] for item in items])
    return _pad(items)


def _layout(item: object) -> str:
    if isinstance(item, Mapping):
        return f"a dict of {sorted(map(str, item))}"
    return f"a sequence of {len(item)}" if isinstance(item, tuple | list) else "a lone waveform"


def _pad(sounds: Sequence[object]) -> tuple[Tensor, Tensor]:
    waveforms = [_as_waveform(sound, index) for index, sound in enumerate(sounds)]
    for index, waveform in enumerate(waveforms):
        if waveform.shape[:-1] != waveforms[0].shape[:-1]:
            raise ValueError(
                f"waveforms may differ only in their last dimension, time, but item {index} has "
                f"shape {tuple(waveform.shape)} and item 0 has {tuple(waveforms[0].shape)}"
            )
    lengths = [waveform.shape[-1] for waveform in waveforms]
    padded = [F.pad(waveform, (0, max(lengths) - waveform.shape[-1])) for waveform in waveforms]
    return torch.stack(padded), torch.tensor(lengths, device="cpu")


def _as_waveform(sound: object, index: int) -> Tensor:
    # The copy lets reversed and read-only arrays through.
    waveform = torch.from_numpy(sound.copy()) if isinstance(sound, np.ndarray) else sound
    if not isinstance(waveform, Tensor):
        raise TypeError(
            f"the waveform of item {index} must be a tensor or a NumPy array, "
            f"got {type(sound).__name__}"
        )
    # Stacked with floats, integers would pass for floats 90 dB too loud.
    if not waveform.is_floating_point():
        raise TypeError(
            f"the waveform of item {index} is {waveform.dtype}; scale integer samples to ±1 first"
        )
    if waveform.ndim == 0 or waveform.numel() == 0:
        raise ValueError(
            f"the waveform of item {index} must have shape (..., time) with no empty dimension, "
            f"got {tuple(waveform.shape)}"
        )
    return waveform
