"""A log-frequency spectrum as an envelope convolved with a pitch component."""

from typing import NamedTuple

from torch import Tensor

from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_flag, check_range
from timbre_torch.core.layer import Layer
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import lift, modulus, nonzero, smooth_step, squared_modulus
from timbre_torch.ops.basic import fourier
from timbre_torch.ops.running.tiles import map_tiles

FLOOR_DB = -100.0
# Below this share of its frame's sum, a bin of the transform counts as cancelled.
_CANCELLED = 1e-4
# No item counts as fainter than this, so that the slope of its pitch component fits in float32.
_FAINTEST = 1e-18


class Deconvolution(NamedTuple):
    """The two factors of Eq. 1."""

    envelope: Tensor
    """(..., bin, frame): the spectrum moved down to the first bin, whatever its pitch."""
    pitch: Tensor
    """(..., bin, frame): a peak near the fundamental, of height up to 1 whatever the level."""


class CQTDeconvolution(Layer):
    """Split each frame by the modulus and the phase of its Fourier transform (Eq. 5).

    The input is any spectrogram with evenly spaced logarithmic frequencies; the paper's is the
    power of the `CQT`. Frames are padded with zeros to twice their length less one.

    A phase means nothing where the modulus vanishes, and its slope is unbounded there. So the
    pitch component fades to zero in silent frames, and leaves out bins that cancel.

    Args:
        refine: Set the negative values of the pitch component to zero, and divide the spectrum by
            what is left to get the envelope (end of section V-A).
        floor_db: The pitch component fades in frames so far below the item's strongest, taking
            the input as power.
        trainable: Learn the power of the modulus that goes to the envelope. It starts at 1, and
            stays within a factor of 1.5.

    Shape:
        (..., bin, frame) to a `Deconvolution`. `lengths` are in frames.

    Example:
        >>> import torch
        >>> out = CQTDeconvolution()(torch.tensor([[0.0], [0.0], [4.0], [0.0]]))
        >>> out.envelope.argmax(), out.pitch.argmax()
        (tensor(0), tensor(2))
    """

    def __init__(
        self, *, refine: bool = False, floor_db: float = FLOOR_DB, trainable: bool = False
    ) -> None:
        super().__init__()
        self.refine = check_flag("refine", refine)
        self.floor_db = check_range("floor_db", floor_db, -140, -10)
        self.whitening = Quantity.around(1.0, 1.5, trainable=trainable)

    def forward(self, spectrogram: Tensor, lengths: Lengths = None) -> Deconvolution:
        batch = as_batch(spectrogram, lengths, axes=("bin", "frame"))
        bins, whitening = batch.data.shape[1], self.whitening(batch.data)
        levels = batch.data.abs().sum(1, keepdim=True)
        floor = levels.amax(-1, keepdim=True).clamp_min(_FAINTEST) * 10 ** (self.floor_db / 10)

        def split(frames: Tensor, levels: Tensor, floor: Tensor) -> tuple[Tensor, Tensor]:
            transform = _transform(frames / nonzero(levels))
            size = modulus(transform)
            envelope, divisor = self._share(size, whitening)
            pitch = _inverse(transform * (smooth_step(size / _CANCELLED) / divisor), bins)
            if self.refine:
                pitch = pitch.clamp_min(0)
                envelope = _divide(transform, _transform(pitch))
            return _inverse(envelope, bins) * levels, pitch * smooth_step(levels / floor)

        parts = map_tiles(split, batch.data, levels, floor, dim=2)
        return Deconvolution(*map(batch.unflatten, parts))

    def extra_repr(self) -> str:
        return f"refine={self.refine}, floor_db={self.floor_db:g}"

    def _plain_envelope(self, spectrogram: Tensor) -> Tensor:
        """The unrefined envelope of (item, bin, frame), without the cost of the pitch component."""
        whitening = self.whitening(spectrogram)

        def envelope(frames: Tensor) -> Tensor:
            levels = frames.abs().sum(1, keepdim=True)
            size = modulus(_transform(frames / nonzero(levels)))
            return _inverse(self._share(size, whitening)[0], frames.shape[1]) * levels

        return map_tiles(envelope, spectrogram, dim=2)

    def _share(self, modulus: Tensor, whitening: Tensor) -> tuple[Tensor, Tensor]:
        """``modulus ** whitening``, once to keep and once kept away from zero to divide by."""
        lifted = modulus.clamp_min(_CANCELLED**2)
        if self.whitening.change is None:
            return modulus, lifted
        excess = lifted ** (whitening - 1)
        return modulus * excess, lifted * excess


def _transform(frames: Tensor) -> Tensor:
    return fourier.rfft(frames.mT, 2 * frames.shape[1] - 1).mT


def _inverse(transform: Tensor, bins: int) -> Tensor:
    return (fourier.irfft(transform.mT, 2 * bins - 1)[..., :bins] / (2 * bins - 1)).mT


def _divide(numerator: Tensor, denominator: Tensor) -> Tensor:
    """The least-squares quotient, which stays finite where the denominator cancels."""
    return numerator * denominator.conj() / lift(squared_modulus(denominator), _CANCELLED**2)
