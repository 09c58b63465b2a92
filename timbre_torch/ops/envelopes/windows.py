"""Filtering slow tracks in the time domain, so that even rounding stays near its cause."""

from torch import Tensor

from timbre_torch.ops.filters.banded import banded_matrix, sliding_sums


def windowed_sum(tracks: Tensor, window: Tensor) -> Tensor:
    """Sums along the last axis under a centred `window` of odd length. Outside is silence."""
    rows, reach = tracks.reshape(-1, 1, tracks.shape[-1]), window.shape[0] // 2
    sums = sliding_sums(rows, banded_matrix(window[None]), reach, tracks.shape[-1])
    return sums.reshape(tracks.shape)
