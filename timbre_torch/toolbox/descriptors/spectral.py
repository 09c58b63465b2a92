"""Descriptors of a spectrogram (sections III-B and III-D).

Each maps values that are not negative, of shape (..., bin, frame), to (..., frame). `frequencies`
has shape (bin,), or the spectrogram's shape when they change, as those of partials do. A silent
frame reads 0.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_flag, check_range
from timbre_torch.core.lengths import zero_padding

_PAPER = ops.SpectralRules()
FLATNESS_FLOOR = _PAPER.flatness_floor


def per_frame(measure: Callable[..., Tensor], spectrogram: Tensor, *frequencies: Tensor) -> Tensor:
    """Check the input and apply a measure of (item, frame, bin) that keeps the first two axes."""
    batch = as_batch(spectrogram, None, axes=("bin", "frame"), screen=False)
    axes = [_frequency_axis(one, spectrogram).to(batch.data.dtype) for one in frequencies]
    return batch.unflatten(measure(batch.data.mT, *axes))


def _frequency_axis(frequencies: Tensor, spectrogram: Tensor) -> Tensor:
    if not isinstance(frequencies, Tensor):
        raise TypeError(f"frequencies must be a torch.Tensor, got {type(frequencies).__name__}")
    if frequencies.shape == spectrogram.shape:
        return frequencies.reshape(-1, *spectrogram.shape[-2:]).mT
    if frequencies.shape != spectrogram.shape[-2:-1]:
        raise ValueError(
            f"frequencies must have shape ({spectrogram.shape[-2]},), one for each bin, or the "
            f"spectrogram's shape {tuple(spectrogram.shape)}; got {tuple(frequencies.shape)}"
        )
    return frequencies[None, None]


def describe(
    names: Sequence[str],
    spectrogram: Tensor,
    frequencies: Tensor,
    frames: Tensor | None = None,
    rules: ops.SpectralRules = _PAPER,
    floor: Tensor | None = None,
) -> dict[str, Tensor]:
    """Several descriptors at once, of a spectrogram that is zero past each item's `frames`.

    With a `floor` (item, bin, 1) or (item, 1, 1), they describe what stands above it.
    """
    batch = as_batch(spectrogram, None, axes=("bin", "frame"), screen=False)
    axis = _frequency_axis(frequencies, spectrogram).to(batch.data.dtype)
    floor = None if floor is None else floor.mT
    found = ops.spectral_descriptors(batch.data.mT, axis, floor, names=names, rules=rules)
    if "variation" in found:
        changes = zero_padding(found["variation"], frames)
        found["variation"] = torch.cat([changes[:, :2].sum(-1, keepdim=True), changes[:, 1:]], -1)
    return {name: batch.unflatten(values) for name, values in found.items()}


def _without_frequencies(
    name: str, spectrogram: Tensor, lengths: Lengths = None, rules: ops.SpectralRules = _PAPER
) -> Tensor:
    batch = as_batch(spectrogram, lengths, axes=("bin", "frame"), screen=False)
    unused = batch.data.new_zeros(batch.data.shape[1])
    return batch.unflatten(describe([name], batch.data, unused, batch.lengths, rules)[name])


def moments(spectrogram: Tensor, frequencies: Tensor) -> tuple[Tensor, ...]:
    """Centroid, spread, skewness, kurtosis and slope together."""
    return tuple(describe(ops.SHAPE, spectrogram, frequencies).values())


def centroid(spectrogram: Tensor, frequencies: Tensor) -> Tensor:
    """The centre of gravity of each frame (Eq. 7).

    Pass magnitudes or powers (..., bin, frame), as from ``tt.STFTSpectrogram``, and their
    frequencies, (bin,) or of the same shape. The result has shape (..., frame).

    Example:
        >>> centroid(torch.tensor([[3.0], [1.0]]), torch.tensor([100.0, 500.0]))
        tensor([200.])
    """
    return moments(spectrogram, frequencies)[0]


def spread(spectrogram: Tensor, frequencies: Tensor) -> Tensor:
    """The standard deviation about the centroid (Eq. 8).

    Pass magnitudes or powers (..., bin, frame), as from ``tt.STFTSpectrogram``, and their
    frequencies, (bin,) or of the same shape. The result has shape (..., frame).
    """
    return moments(spectrogram, frequencies)[1]


def skewness(spectrogram: Tensor, frequencies: Tensor) -> Tensor:
    """The asymmetry about the centroid (Eq. 9).

    Pass magnitudes or powers (..., bin, frame), as from ``tt.STFTSpectrogram``, and their
    frequencies, (bin,) or of the same shape. The result has shape (..., frame).
    """
    return moments(spectrogram, frequencies)[2]


def kurtosis(spectrogram: Tensor, frequencies: Tensor) -> Tensor:
    """The weight of the tails, 3 for a Gaussian (Eq. 10).

    Pass magnitudes or powers (..., bin, frame), as from ``tt.STFTSpectrogram``, and their
    frequencies, (bin,) or of the same shape. The result has shape (..., frame).
    """
    return moments(spectrogram, frequencies)[3]


def slope(spectrogram: Tensor, frequencies: Tensor) -> Tensor:
    """The least-squares slope of the normalised spectrum against frequency (Eq. 11).

    Pass magnitudes or powers (..., bin, frame), as from ``tt.STFTSpectrogram``, and their
    frequencies, (bin,) or of the same shape. The result has shape (..., frame).
    """
    return moments(spectrogram, frequencies)[4]


def decrease(spectrogram: Tensor) -> Tensor:
    """The mean slope from the first bin to each of the others (Eq. 12).

    Pass magnitudes or powers (..., bin, frame), as from ``tt.STFTSpectrogram``. The result has
    shape (..., frame).
    """
    return _without_frequencies("decrease", spectrogram)


def rolloff(
    spectrogram: Tensor,
    frequencies: Tensor,
    *,
    square: bool = False,
    share: float = _PAPER.share,
) -> Tensor:
    """The frequency of the first bin at which the running sum passes `share` (Eq. 13).

    The paper sums powers, so set `square` for magnitudes. The value is exact, and its gradient is
    that of a smooth approximation.

    Pass magnitudes or powers (..., bin, frame), as from ``tt.STFTSpectrogram``, and their
    frequencies, (bin,) or of the same shape. The result has shape (..., frame).
    """
    rules = ops.SpectralRules(
        check_flag("square", square), check_range("share", share, 0.01, 0.999)
    )
    return describe(["rolloff"], spectrogram, frequencies, rules=rules)["rolloff"]


def energy(spectrogram: Tensor, *, square: bool = False) -> Tensor:
    """The sum of each frame's powers (section III-B1). Set `square` for magnitudes.

    Pass magnitudes or powers (..., bin, frame), as from ``tt.STFTSpectrogram``. The result has
    shape (..., frame).
    """
    rules = ops.SpectralRules(check_flag("square", square))
    return _without_frequencies("energy", spectrogram, rules=rules)


def variation(spectrogram: Tensor, lengths: Lengths = None, *, eps: float = 0.0) -> Tensor:
    """One minus the normalised correlation of each frame with the one before (Eq. 24).

    The first frame copies the second. `lengths` counts frames. `eps` is added to the product of
    the norms; without it, a frame that follows silence reads 0.

    Pass magnitudes or powers (..., bin, frame), as from ``tt.STFTSpectrogram``. The result has
    shape (..., frame).
    """
    rules = ops.SpectralRules(eps=check_range("eps", eps, 0))
    return _without_frequencies("variation", spectrogram, lengths, rules)


def flatness(spectrogram: Tensor) -> Tensor:
    """The geometric over the arithmetic mean (Eq. 14), after adding 1e-10 of the latter.

    Pass magnitudes or powers (..., bin, frame), as from ``tt.STFTSpectrogram``. The result has
    shape (..., frame).
    """
    return _without_frequencies("flatness", spectrogram)


def crest(spectrogram: Tensor) -> Tensor:
    """The maximum over the arithmetic mean (Eq. 15).

    Pass magnitudes or powers (..., bin, frame), as from ``tt.STFTSpectrogram``. The result has
    shape (..., frame).
    """
    return _without_frequencies("crest", spectrogram)
