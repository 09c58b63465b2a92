"""The short-time Fourier transform. Signals are (item, time), and spectra (item, frame, bin)."""

from typing import NamedTuple

from torch import Tensor

from timbre_torch.core.lengths import zero_padded_frames, zero_padding
from timbre_torch.dsp.arithmetic import matmul, nonzero
from timbre_torch.ops.basic import fourier
from timbre_torch.ops.basic.cutting import cut, overlap_add, truncate
from timbre_torch.ops.basic.elementwise import modulus, squared_modulus
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.tiles import by_items, by_tiles


class STFT(NamedTuple):
    """Frames under a window, padded to `size`. Frame n starts at ``n * hop - lead``."""

    window: Tensor
    size: int
    hop: int
    lead: int
    frame_count: int

    def frames(self, signal: Tensor) -> Tensor:
        """Outside the signal is silence."""
        return cut(signal, self.window.shape[0], self.hop, self.lead, self.frame_count)

    def transform(self, frames: Tensor) -> Tensor:
        """Real or analytic frames to their bins up to Nyquist."""
        if frames.is_complex():
            return fourier.fft(frames * self.window, self.size)[..., : self.size // 2 + 1]
        return fourier.rfft(frames * self.window, self.size)

    def inverse_gain(self, length: int, lengths: Tensor) -> Tensor:
        """One over the sum of squared windows, for items of `lengths` padded to `length`."""
        squares = self.window.square().expand(lengths.shape[0], self.frame_count, -1)
        counts = (lengths - 1) // self.hop + 1
        total = overlap_add(zero_padded_frames(squares, counts), self.hop, self.lead, length)
        return zero_padding(1 / nonzero(total), lengths)

    def inverse(self, spectra: Tensor, gain: Tensor) -> Tensor:
        """The signal whose transform is nearest to `spectra`, given the `inverse_gain`."""
        frames = fourier.irfft(spectra, self.size)[..., : self.window.shape[0]]
        frames = frames * (self.window / self.size)
        return overlap_add(frames, self.hop, self.lead, gain.shape[-1]) * gain


def spectrogram(
    signal: Tensor, stft: STFT, *, power: bool = False, bins: int | None = None
) -> Tensor:
    """Magnitudes or powers, of the first `bins` or of all."""
    most = stft.size // 2 + 1
    return _spectrogram(signal, stft, power, most if bins is None else min(bins, most))


@fused("spectra.stft")
def _spectrogram(signal: Tensor, stft: STFT, power: bool, bins: int) -> Tensor:
    return _moduli(stft.frames(signal), stft, power, bins)


@by_tiles()
def _moduli(frames: Tensor, stft: STFT, power: bool, bins: int) -> Tensor:
    spectra = stft.transform(frames)
    return truncate(squared_modulus(spectra) if power else modulus(spectra), bins)


@by_items(lambda _, stft, weights: stft.frame_count * len(weights))
def weighted_power(signal: Tensor, *, stft: STFT, weights: Tensor) -> Tensor:
    """(item, frame, band): the powers times `weights` (bin, band)."""
    return matmul(spectrogram(signal, stft, power=True, bins=weights.shape[0]), weights)
