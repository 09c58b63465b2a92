"""Real FFTs of many channels in blocks, (item, channel, block, sample or bin)."""

from torch import Tensor

from timbre_torch.ops.basic import fourier
from timbre_torch.ops.basic.cutting import truncate
from timbre_torch.ops.running.kernels import fused


@fused("channel_transforms")
def channel_spectra(blocks: Tensor, size: int, bins: int) -> Tensor:
    """The first `bins`, at most up to Nyquist, after padding the blocks to `size`."""
    return fourier.rfft(blocks, size, bins)


@fused("channel_transforms")
def channel_signals(spectra: Tensor, gains: Tensor, size: int, length: int) -> Tensor:
    """The first `length` of `size` samples, times `size`, after real `gains` (channel or 1, bin).

    Bins beyond the last gain are cut off.
    """
    filtered = truncate(spectra, gains.shape[-1]) * gains[:, None]
    return truncate(fourier.irfft(filtered, size), length)
