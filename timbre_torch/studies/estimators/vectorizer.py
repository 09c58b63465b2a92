"""`TimbreFeatures` as a scikit-learn transformer."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from torch import Tensor

from timbre_torch.corpus.audio.batching import batch_by_length
from timbre_torch.corpus.audio.loading import load
from timbre_torch.corpus.running.devices import choose_device
from timbre_torch.features import TimbreFeatures
from timbre_torch.training.collation import collate

_POOL = 64  # sounds that are read before they are sorted by length
_BATCH = 30  # seconds


class TimbreVectorizer(TransformerMixin, BaseEstimator):
    """Turns files or waveforms into rows of `TimbreFeatures`, at the head of a pipeline.

    It learns nothing. Cross-validation would compute the same rows in every fold, so transform
    once and cross-validate the rest.

    Args:
        sample_rate: Of the waveforms, in hertz. Files are mixed to one channel and resampled.
        sets: See `TimbreFeatures`, also for the next four.
        features: Names or patterns to keep.
        full_scale_db: The level in dB SPL of a waveform whose RMS is 1.
        options: Further arguments for the analysers, by set.
        robust: Describe the sound itself, and not how it was recorded and cut.
        device: By default an accelerator if there is one, or else the CPU.

    Example:
        >>> vectorizer = TimbreVectorizer(16000, sets=["tract"])
        >>> vectorizer.fit_transform([torch.randn(8000), torch.randn(4000)]).shape
        (2, 6)
    """

    robust = False  # for pipelines that were saved without it

    def __init__(
        self,
        sample_rate: float,
        *,
        sets: Sequence[str] | None = None,
        features: Sequence[str] | None = None,
        full_scale_db: float | None = None,
        options: Mapping[str, Mapping[str, Any]] | None = None,
        robust: bool = False,
        device: str | torch.device | None = None,
    ) -> None:
        self.sample_rate = sample_rate
        self.sets = sets
        self.features = features
        self.full_scale_db = full_scale_db
        self.options = options
        self.robust = robust
        self.device = device

    def fit(self, X: object = None, y: object = None) -> Self:
        """Check the options."""
        self._build()
        return self

    def transform(self, X: Iterable[Any]) -> NDArray[np.float32]:
        """Map paths, or waveforms (time,) of any lengths, to (sound, feature).

        Raises:
            AudioFileError: A file cannot be read. `extract` goes on in that case.
        """
        device = choose_device(self.device)
        model, waveforms = self._build().to(device), self._waveforms(X)
        pools = [np.empty((0, len(model.names)), np.float32)]
        while pool := list(itertools.islice(waveforms, _POOL)):
            pools.append(np.empty((len(pool), len(model.names)), np.float32))
            for batch in batch_by_length([len(one) / model.sample_rate for one in pool], _BATCH):
                padded, lengths = collate([pool[index] for index in batch])
                with torch.inference_mode():
                    pools[-1][batch] = model(padded.to(device), lengths).cpu().numpy()
        return np.concatenate(pools)

    def get_feature_names_out(self, input_features: object = None) -> NDArray[np.object_]:
        """The name of each column."""
        return np.array(self._build().names, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit, tags.input_tags.string = False, True
        return tags

    def _build(self) -> TimbreFeatures:
        """Anew each time, so that a saved pipeline holds the options and nothing else."""
        return TimbreFeatures(
            self.sample_rate,
            sets=self.sets,
            features=self.features,
            full_scale_db=self.full_scale_db,
            options=self.options,
            robust=self.robust,
        )

    def _waveforms(self, sounds: Iterable[Any]) -> Iterator[Tensor]:
        if isinstance(sounds, str | os.PathLike):
            raise TypeError(f"X must be a list of sounds, got the one path {str(sounds)!r}")
        if isinstance(sounds, pd.DataFrame):
            if sounds.shape[1] != 1:
                raise ValueError(f"X must be one column of sounds, got {sounds.shape[1]} columns")
            sounds = sounds.iloc[:, 0]
        for index, sound in enumerate(sounds):
            if isinstance(sound, str | os.PathLike):
                yield load(sound, sample_rate=self.sample_rate)[0]
            else:
                yield _checked(sound, index)


def _checked(sound: Any, index: int) -> Tensor:
    waveform = sound if isinstance(sound, Tensor) else torch.from_numpy(np.array(sound))
    if waveform.ndim != 1 or len(waveform) == 0:
        raise ValueError(
            f"sound {index} must be a path or a waveform (time,), got shape "
            f"{tuple(waveform.shape)}; put a single waveform in a list, and mix channels first"
        )
    if not waveform.is_floating_point():
        raise TypeError(f"sound {index} is {waveform.dtype}; scale integer samples to ±1 first")
    if not waveform.isfinite().all():
        raise ValueError(f"sound {index} holds samples that are NaN or infinite")
    return waveform.detach().to("cpu", torch.float32)
