"""`TimbreFeatures` as a scikit-learn transformer."""

import itertools
import os
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import torch
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import check_array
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
        sample_rate: The waveforms' sample rate in hertz. Files are mixed to mono and resampled.
        sets: The feature sets. This and the next four arguments go to `TimbreFeatures`.
        features: Names or patterns to keep.
        full_scale_db: The level in dB SPL of a waveform whose RMS is 1.
        options: Further arguments for each set's model, by the name of the set.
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
        """Check the options, and a matrix of waveforms. No file is read."""
        self._build()
        if _is_matrix(X):
            _checked_matrix(X)
        return self

    def transform(self, X: Iterable[Any]) -> NDArray[np.float32]:
        """Map sounds to (sound, feature).

        A sound is a path, the bytes of a file, or a waveform (time,) of any length. `X` is a list
        of them, one column of NumPy, pandas or pyarrow, or a matrix (sound, time).

        Raises:
            AudioFileError: A file cannot be read. `extract` goes on in that case.
        """
        device = choose_device(self.device)
        model, waveforms = self._build().to(device), self._waveforms(X)
        pools = [np.empty((0, len(model.names)), np.float32)]
        while pool := list(itertools.islice(waveforms, _POOL)):
            pools.append(np.empty((len(pool), len(model.names)), np.float32))
            # Some processors round by an item's place in the batch, so the content decides that.
            order = np.argsort([zlib.crc32(one.numpy().tobytes()) for one in pool])
            for places in batch_by_length(
                [len(pool[i]) / model.sample_rate for i in order], _BATCH
            ):
                batch = order[places]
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
        tags.transformer_tags.preserves_dtype = ["float32"]
        # This alone declares that there is no `n_features_in_`: a waveform may have any length.
        tags.no_validation = True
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
        for index, sound in enumerate(_as_sounds(sounds)):
            if isinstance(sound, list | tuple | np.ndarray) and _is_one_cell(sound):
                sound = sound[0]
            if isinstance(sound, str | os.PathLike | bytes):
                yield load(sound, sample_rate=self.sample_rate)[0]
            else:
                yield _checked(sound, index)


def _as_sounds(table: Any) -> Iterable[Any]:
    if isinstance(table, str | os.PathLike | bytes):
        shown = "file's bytes" if isinstance(table, bytes) else f"path {str(table)!r}"
        raise TypeError(f"X must be a list of sounds, got the one {shown}")
    if isinstance(table, pd.DataFrame | pa.Table | pa.RecordBatch):
        if table.shape[1] != 1:
            raise ValueError(f"X must be one column of sounds, got {table.shape[1]} columns")
        table = table.iloc[:, 0] if isinstance(table, pd.DataFrame) else table.column(0)
    if isinstance(table, pa.Array | pa.ChunkedArray):
        return (cell.as_py() for cell in table)
    if not isinstance(table, Iterable) and hasattr(table, "__array__"):
        table = np.asarray(table)
    if _is_matrix(table):
        return _checked_matrix(table)
    sounds: Iterable[Any] = table
    return sounds


def _is_matrix(table: Any) -> bool:
    """Of numbers, as scikit-learn passes them."""
    if not isinstance(table, np.ndarray):
        return bool(sparse.issparse(table))
    is_numeric = table.dtype.kind in "fiuc" or isinstance(next(table.flat, None), float)
    return is_numeric and table.ndim in (1, 2) and len(table) > 0


def _checked_matrix(matrix: Any) -> NDArray[Any]:
    if matrix.ndim == 1:
        raise ValueError("Reshape your data: put a single waveform in a list")
    if matrix.dtype.kind in "iu" and matrix.dtype.itemsize > 2:
        # scikit-learn asks that these be taken. Narrower ones are surely unscaled, and are refused.
        warnings.warn("X holds integers, which were not scaled; full scale is ±1", stacklevel=2)
        matrix = matrix.astype(np.float32)
    dtype = np.float32 if matrix.dtype == object else None
    checked: NDArray[Any] = check_array(matrix, dtype=dtype, input_name="X")
    return checked


def _is_one_cell(row: Any) -> bool:
    """A row of a column (n, 1), as a `ColumnTransformer` hands it over."""
    is_single = getattr(row, "ndim", 1) > 0 and len(row) == 1
    return is_single and (isinstance(row[0], str | os.PathLike | bytes) or np.ndim(row[0]) > 0)


def _checked(sound: Any, index: int) -> Tensor:
    if not isinstance(sound, Tensor) and (sound := np.array(sound)).dtype.kind not in "fiucb":
        raise TypeError(f"sound {index} is missing, or neither a path nor a waveform")
    waveform = torch.as_tensor(sound)
    if waveform.ndim == 2 and 1 in waveform.shape:  # one channel
        waveform = waveform.flatten()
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
