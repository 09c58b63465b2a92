"""Slow tracks under windows. All is done in the time domain, so even rounding stays local."""

import torch
from torch import Tensor

from timbre_torch.ops.basic.cutting import cut, truncate
from timbre_torch.ops.basic.elementwise import squared_modulus
from timbre_torch.ops.filters.banded import banded_matrix, sliding_sums
from timbre_torch.ops.filters.channel_transforms import channel_spectra
from timbre_torch.ops.running.tables import cached_tables


def windowed_sum(tracks: Tensor, window: Tensor) -> Tensor:
    """Sums along the last axis under a centred `window` of odd length. Outside is silence."""
    rows, reach = tracks.reshape(-1, 1, tracks.shape[-1]), window.shape[0] // 2
    (matrix,) = cached_tables(_banded, window, window)
    return sliding_sums(rows, matrix, reach, tracks.shape[-1]).reshape(tracks.shape)


def _banded(_: Tensor, window: Tensor) -> list[Tensor]:
    return [banded_matrix(window[None])]


def windowed_power(tracks: Tensor, window: Tensor, hop: int, count: int, bins: int) -> Tensor:
    """(item, band, time) to (item, band, step, bin), under a window centred every `hop` samples."""
    size = window.shape[0]
    pieces = cut(tracks, size, hop, size // 2, count) * window
    return squared_modulus(channel_spectra(pieces, size, bins))


def between_steps(tracks: Tensor, hop: int, length: int) -> Tensor:
    """Straight lines through values that lie `hop` samples apart, and reach past `length`."""
    fraction = torch.arange(hop, dtype=tracks.dtype, device=tracks.device) / hop
    lines = torch.addcmul(tracks[..., :-1, None], tracks.diff()[..., None], fraction)
    return truncate(lines.flatten(-2), length)
