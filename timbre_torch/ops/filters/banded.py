"""Convolution in the time domain, as a matrix product.

Rounding noise then follows the level nearby. An FFT would spread it over its block, where it
would decide the descriptors of every quiet frame.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.lengths import zero_padding
from timbre_torch.dsp.arithmetic import matmul
from timbre_torch.ops.basic.cutting import cut, first, pieces_for
from timbre_torch.ops.running.tiles import map_tiles

_BLOCK = 64


def reading_matrix(kernels: Tensor, offsets: Tensor, hop: int) -> Tensor:
    """The matrix that gives the outputs of `kernels` (kernel, tap) at `offsets` within a hop.

    It takes the hop and the samples before it that the kernels reach, to (kernel x offset).
    """
    samples = torch.arange(kernels.shape[-1] + hop - 1, device=kernels.device)
    columns = (samples + hop - 1 - offsets[:, None]).flatten()
    padded = F.pad(kernels.flip(-1), (hop - 1, hop - 1))
    return padded.gather(1, columns.expand(len(kernels), -1)).view(-1, len(samples)).mT


def convolve(signal: Tensor, kernel: Tensor, lengths: Tensor | None) -> Tensor:
    """Filter (item, time) with a causal kernel, and keep its length."""
    matrix = reading_matrix(kernel[None], torch.arange(_BLOCK, device=signal.device), _BLOCK)
    length = signal.shape[-1]
    frames = cut(signal, len(matrix), _BLOCK, len(kernel) - 1, pieces_for(length, _BLOCK))
    blocks = map_tiles(lambda tile: matmul(tile.contiguous(), matrix), frames)
    return zero_padding(first(blocks.flatten(1), length), lengths)
