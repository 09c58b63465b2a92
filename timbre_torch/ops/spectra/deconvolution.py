"""The modulus and the phase of each frame's transform, for spectrograms (item, bin, frame).

The modulus goes to the envelope with the power `whitening`. None stands for 1.
"""

from torch import Tensor

from timbre_torch.dsp.arithmetic import nonzero, smooth_step
from timbre_torch.ops.basic import fourier
from timbre_torch.ops.basic.elementwise import add_floor, modulus, squared_modulus
from timbre_torch.ops.running.tiles import by_tiles

# Below this share of its frame's sum, a bin of the transform counts as cancelled.
_CANCELLED = 1e-4


@by_tiles(dim=2)
def deconvolve(
    frames: Tensor, levels: Tensor, floor: Tensor, *, whitening: Tensor | None, refine: bool
) -> tuple[Tensor, Tensor]:
    """The envelope, and the pitch component, which fades where `levels` fall below `floor`."""
    bins, transform = frames.shape[1], _transform(frames / nonzero(levels))
    size = modulus(transform)
    envelope, divisor = _whitened(size, whitening)
    pitch = _inverse(transform * (smooth_step(size / _CANCELLED) / divisor), bins)
    if refine:
        pitch = pitch.clamp_min(0)
        envelope = _divide(transform, _transform(pitch))
    return _inverse(envelope, bins) * levels, pitch * smooth_step(levels / floor)


@by_tiles(dim=2)
def spectral_envelope(frames: Tensor, *, whitening: Tensor | None) -> Tensor:
    """The unrefined envelope, without the cost of the pitch component."""
    levels = frames.abs().sum(1, keepdim=True)
    size = modulus(_transform(frames / nonzero(levels)))
    return _inverse(_whitened(size, whitening)[0], frames.shape[1]) * levels


def _whitened(size: Tensor, whitening: Tensor | None) -> tuple[Tensor, Tensor]:
    """``size ** whitening``, once as it is and once kept away from zero to divide by."""
    floored = size.clamp_min(_CANCELLED**2)
    if whitening is None:
        return size, floored
    excess = floored ** (whitening - 1)
    return size * excess, floored * excess


def _transform(frames: Tensor) -> Tensor:
    return fourier.rfft(frames.mT, 2 * frames.shape[1] - 1).mT


def _inverse(transform: Tensor, bins: int) -> Tensor:
    return (fourier.irfft(transform.mT, 2 * bins - 1)[..., :bins] / (2 * bins - 1)).mT


def _divide(numerator: Tensor, denominator: Tensor) -> Tensor:
    """The least-squares quotient, which stays finite where the denominator cancels."""
    return numerator * denominator.conj() / add_floor(squared_modulus(denominator), _CANCELLED**2)
