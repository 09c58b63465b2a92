"""Descriptors of a spectrogram (sections III-B and III-D).

Each maps values that are not negative, of shape (..., bin, frame), to (..., frame). `frequencies`
has shape (bin,), or the spectrogram's shape when they change, as those of partials do. A silent
frame reads 0.
"""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core import profiles
from timbre_torch.core.arithmetic import TINY, matmul, nonzero
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_flag, check_range
from timbre_torch.core.lengths import zero_padding
from timbre_torch.core.tiles import map_items, map_tiles
from timbre_torch.toolbox.decisions import indices, with_gradient
from timbre_torch.toolbox.framing import root

# A spread below this, in the unit of the frequencies, has no skewness or kurtosis.
_RESOLUTION = 1e-2
_DECREASE_FLOOR = 1e-6


def per_frame(measure: Callable[..., Tensor], spectrogram: Tensor, *frequencies: Tensor) -> Tensor:
    """Check the input and apply a measure of (item, frame, bin) that keeps the first two axes."""
    batch = as_batch(spectrogram, None, axes=("bin", "frame"))
    axes = [_frequency_axis(one, spectrogram).to(batch.data.dtype) for one in frequencies]
    return batch.unflatten(map_tiles(measure, batch.data.mT, *axes))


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


def shares(values: Tensor) -> Tensor:
    """The values over their sum along the last axis."""
    return values / nonzero(values.sum(-1, keepdim=True))


def moments(spectrogram: Tensor, frequencies: Tensor) -> tuple[Tensor, ...]:
    """Centroid, spread, skewness, kurtosis and slope, in few passes over the bins."""

    def measure(values: Tensor, axis: Tensor) -> Tensor:
        total = values.sum(-1, keepdim=True)
        weights = values / nonzero(total)
        mean = (weights * axis).sum(-1, keepdim=True)
        distance = axis - mean
        term, central = weights * distance, []
        for _ in range(3):
            term = term * distance
            central.append(term.sum(-1, keepdim=True))
        variance, third, fourth = central
        width = variance + _RESOLUTION**2
        middle = axis.mean(-1, keepdim=True)
        tilt = (mean - middle) / nonzero((axis - middle).square().sum(-1, keepdim=True))
        shape = (third / width / width.sqrt(), fourth / width / width)
        return torch.cat([mean, root(variance), *shape, tilt * (total > TINY)], -1)

    return per_frame(measure, spectrogram, frequencies).unbind(-1)


def centroid(spectrogram: Tensor, frequencies: Tensor) -> Tensor:
    """The centre of gravity of each frame (Eq. 7).

    Example:
        >>> centroid(torch.tensor([[3.0], [1.0]]), torch.tensor([100.0, 500.0]))
        tensor([200.])
    """
    return moments(spectrogram, frequencies)[0]


def spread(spectrogram: Tensor, frequencies: Tensor) -> Tensor:
    """The standard deviation about the centroid (Eq. 8)."""
    return moments(spectrogram, frequencies)[1]


def skewness(spectrogram: Tensor, frequencies: Tensor) -> Tensor:
    """The asymmetry about the centroid (Eq. 9)."""
    return moments(spectrogram, frequencies)[2]


def kurtosis(spectrogram: Tensor, frequencies: Tensor) -> Tensor:
    """The weight of the tails, 3 for a Gaussian (Eq. 10)."""
    return moments(spectrogram, frequencies)[3]


def slope(spectrogram: Tensor, frequencies: Tensor) -> Tensor:
    """The least-squares slope of the values' shares against frequency (Eq. 11)."""
    return moments(spectrogram, frequencies)[4]


def decrease(spectrogram: Tensor) -> Tensor:
    """The mean slope from the first bin to each of the others (Eq. 12)."""

    def measure(values: Tensor) -> Tensor:
        first, others = values[..., :1], values[..., 1:]
        weights = 1 / (indices(others) + 1)
        slopes = matmul(others, weights) - first[..., 0] * weights.sum()
        return slopes / nonzero(others.sum(-1) + _DECREASE_FLOOR * first[..., 0])

    return per_frame(measure, spectrogram)


def rolloff(
    spectrogram: Tensor, frequencies: Tensor, *, square: bool = False, share: float = 0.95
) -> Tensor:
    """The frequency of the first bin at which the running sum passes `share` (Eq. 13).

    The sum is one of powers, so set `square` for magnitudes. The gradient is that of
    `smooth_rolloff`.
    """
    share = check_range("share", share, 0.01, 0.999)
    check_flag("square", square)

    def measure(values: Tensor, axis: Tensor) -> Tensor:
        values = values.square() if square else values
        running = values.detach().cumsum(-1).contiguous()
        total = running[..., -1:]
        index = torch.searchsorted(running, share * total, right=True)
        exact = axis.expand_as(values).gather(-1, index.clamp_max(values.shape[-1] - 1))[..., 0]
        if torch.is_grad_enabled() and (values.requires_grad or axis.requires_grad):
            exact = with_gradient(exact, smooth_rolloff(values, axis, share))
        return exact * (total[..., 0] > TINY)

    return per_frame(measure, spectrogram, frequencies)


def smooth_rolloff(values: Tensor, axis: Tensor, share: float) -> Tensor:
    """Each step up the last axis counts as far as the running sum is still short of `share`.

    Interpolation between two bins would not see the gap to the next partial.
    """
    short = torch.sigmoid((share - shares(values).cumsum(-1)[..., :-1]) * (4 / (1 - share)))
    return axis[..., 0] + (short * axis.diff()).sum(-1)


def variation(spectrogram: Tensor, lengths: Lengths = None, *, eps: float = 0.0) -> Tensor:
    """One minus the normalised correlation of each frame with the one before (Eq. 24).

    The first frame copies the second. `lengths` counts frames. `eps` is added to the product of
    the norms; without it, a frame that follows silence reads 0.
    """
    eps = check_range("eps", eps, 0)
    batch = as_batch(spectrogram, lengths, axes=("bin", "frame"))

    def measure(values: Tensor) -> Tensor:
        totals = values.sum(-1, keepdim=True)
        scaled = values / nonzero(totals)
        norms = nonzero(scaled.square().sum(-1, keepdim=True)).sqrt()
        # Half the squared distance of unit vectors is the same, and keeps small values precise.
        change = (scaled * norms.reciprocal()).diff(dim=1).square().sum(-1) / 2
        if eps:
            sizes = (totals * norms)[..., 0]
            return change + (1 - change) * eps / (sizes[:, 1:] * sizes[:, :-1] + eps)
        sounding = totals[..., 0] > TINY
        return change * (sounding[:, 1:] & sounding[:, :-1])

    changes = zero_padding(F.pad(map_items(measure, batch.data.mT), (1, 0)), batch.lengths)
    return batch.unflatten(torch.cat([changes[:, :2].sum(-1, keepdim=True), changes[:, 1:]], -1))


def energy(spectrogram: Tensor, *, square: bool = False) -> Tensor:
    """The sum of each frame's powers (section III-B1). Set `square` for magnitudes."""
    check_flag("square", square)
    return per_frame(lambda values: (values.square() if square else values).sum(-1), spectrogram)


def flatness(spectrogram: Tensor, *, floor: float = 1e-10) -> Tensor:
    """The geometric over the arithmetic mean (Eq. 14), after adding `floor` times the latter."""
    floor = check_range("floor", floor, 1e-30, 1)

    def measure(values: Tensor) -> Tensor:
        return profiles.flatness(values, floor) * (values.mean(-1) > TINY)

    return per_frame(measure, spectrogram)


def crest(spectrogram: Tensor) -> Tensor:
    """The maximum over the arithmetic mean (Eq. 15)."""
    return per_frame(lambda values: values.amax(-1) / nonzero(values.mean(-1)), spectrogram)
