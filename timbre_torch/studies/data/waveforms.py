"""The waveforms of a table of sounds."""

from collections.abc import Iterator

import pandas as pd
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.corpus.audio.loading import load
from timbre_torch.studies.data.sounds import locations


def read_waveforms(table: pd.DataFrame, sample_rate: float) -> Iterator[Tensor]:
    channels = table.get("channel", pd.Series("mix", table.index)).tolist()
    for (path, (start, end)), channel in zip(locations(table), channels, strict=True):
        waveform, _ = load(path, sample_rate=sample_rate, channels=channel, start=start, end=end)
        if not waveform.any():
            raise ValueError(f"{path} is silent; leave it out")
        yield waveform


def fit_length(waveform: Tensor, length: int) -> Tensor:
    """Cut, or padded with silence."""
    return F.pad(waveform, (0, length - waveform.shape[-1]))
