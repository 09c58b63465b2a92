"""Padded batches from waveforms of unequal lengths."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor
from torch.utils.data import default_collate


def collate(items: Sequence[Any], *, key: str | None = None) -> Any:
    """A `DataLoader`'s ``collate_fn`` that pads waveforms of unequal lengths with zeros.

    Waveforms are tensors or NumPy arrays (..., time) that differ only in length, or the audio of
    a Hugging Face data set, which becomes float32. Whatever comes with them is batched as PyTorch
    does by default.

    Args:
        items: Waveforms, tuples that start with a waveform, or dicts.
        key: The waveform's key in a dict. By default ``"waveform"``, or else the one column of
            Hugging Face audio. Set it with ``functools.partial(collate, key="audio")``.

    Returns:
        ``(waveforms, lengths)``, followed by the other fields of tuples. For dicts, a dict with
        the added key ``"lengths"``. The shapes are (batch, ..., time) and (batch,).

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
        key = _audio_key(items[0], key)
        waveforms, lengths = _pad([item[key] for item in items])
        others = {name: _field(items, name) for name in items[0] if name != key}
        return {key: waveforms, "lengths": lengths, **others}
    if key is not None:
        raise ValueError(f"key={key!r} is for dicts, but item 0 is {_layout(items[0])}")
    if isinstance(items[0], tuple | list) and items[0]:
        return *_pad([item[0] for item in items]), *default_collate([item[1:] for item in items])
    return _pad(items)


def _audio_key(item: Mapping[str, Any], key: str | None) -> str:
    if key is None:
        columns = [name for name, value in item.items() if _is_dataset_audio(value)]
        key = columns[0] if len(columns) == 1 and "waveform" not in item else "waveform"
    if key not in item or "lengths" in item:
        raise ValueError(
            f"a dict must have the key {key!r} and not 'lengths', got {list(item)}; "
            "key= names the waveform's"
        )
    return key


def _field(items: Sequence[Mapping[str, Any]], name: str) -> Any:
    values = [item[name] for item in items]
    if any(value is None for value in values):  # an empty cell of a data set
        return values
    try:
        return default_collate(values)
    except (RuntimeError, TypeError) as error:
        error.add_note(f"The field {name!r} cannot be batched; leave it out of the items.")
        raise


def _is_dataset_audio(value: object) -> bool:
    """Hugging Face's datasets gives a dict up to version 3, and a decoder from version 4."""
    if isinstance(value, Mapping):
        return "array" in value or value.keys() == {"bytes", "path"}
    return hasattr(value, "get_all_samples")


def _decoded(audio: Any, index: int) -> tuple[Any, float | None]:
    """The samples, and their rate if it is told."""
    if not _is_dataset_audio(audio):
        return audio, None
    if not isinstance(audio, Mapping):
        decoded = audio.get_all_samples()
        return decoded.data.mean(0), decoded.sample_rate  # mixed, as the decoder's "array" is
    if "array" not in audio:
        raise TypeError(
            f"the audio of item {index} is not decoded; use Audio(decode=True), or tt.load"
        )
    waveform = _as_waveform(audio["array"], index).float()
    return waveform, None if (rate := audio.get("sampling_rate")) is None else float(rate)


def _layout(item: object) -> str:
    if isinstance(item, Mapping):
        return f"a dict of {sorted(map(str, item))}"
    return f"a sequence of {len(item)}" if isinstance(item, tuple | list) else "a lone waveform"


def _pad(sounds: Sequence[object]) -> tuple[Tensor, Tensor]:
    decoded = [_decoded(sound, index) for index, sound in enumerate(sounds)]
    if len(rates := sorted({rate for _, rate in decoded if rate is not None})) > 1:
        raise ValueError(
            f"the items have sample rates from {rates[0]:g} to {rates[-1]:g} Hz; resample them, "
            "as with dataset.cast_column(name, Audio(sampling_rate=...))"
        )
    waveforms = [_as_waveform(sound, index) for index, (sound, _) in enumerate(decoded)]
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
    if isinstance(sound, list):  # as a data set without a format gives its arrays
        sound = np.array(sound)
        sound = sound.astype(np.float32) if sound.dtype.kind == "f" else sound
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
