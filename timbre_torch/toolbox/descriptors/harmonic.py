"""Descriptors of harmonic partials (section III-C).

Amplitudes and frequencies have shape (..., partial, frame), from the fundamental up, as
`HarmonicPartials` gives them. Results have shape (..., frame). A frame without partials reads 0,
but for its noise energy and noisiness.
"""

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.dsp.arithmetic import nonzero, shares
from timbre_torch.dsp.decisions import indices
from timbre_torch.toolbox.descriptors.spectral import per_frame

_HIGHEST_RATIO = 1e6


def harmonic_energy(amplitudes: Tensor) -> Tensor:
    """The sum of the squared amplitudes (Eq. 16).

    Pass the ``amplitudes`` (..., partial, frame) that ``tt.HarmonicPartials`` gives. The result has
    shape (..., frame).
    """
    return per_frame(ops.sum_of_squares, amplitudes)


def noise_energy(amplitudes: Tensor, total_energy: Tensor) -> Tensor:
    """The part of `total_energy` (..., frame) that the partials leave, if any (Eq. 17).

    Pass the ``amplitudes`` (..., partial, frame) and the ``energy`` that ``tt.HarmonicPartials``
    gives. The result has shape (..., frame).
    """
    harmonic = harmonic_energy(amplitudes)
    return (_one_a_frame("total_energy", total_energy, harmonic) - harmonic).clamp_min(0)


def noisiness(amplitudes: Tensor, total_energy: Tensor) -> Tensor:
    """The noise energy over `total_energy` (Eq. 18).

    Pass the ``amplitudes`` (..., partial, frame) and the ``energy`` that ``tt.HarmonicPartials``
    gives. The result has shape (..., frame).
    """
    return noise_energy(amplitudes, total_energy) / nonzero(total_energy)


def tristimulus(amplitudes: Tensor) -> Tensor:
    """The fractions of the summed amplitudes in partial 1, partials 2 to 4 and the rest (Eq. 19).

    Pass the ``amplitudes`` (..., partial, frame) that ``tt.HarmonicPartials`` gives. The result has
    shape (..., 3, frame).

    Example:
        >>> tristimulus(torch.ones(8, 1))[:, 0]
        tensor([0.1250, 0.3750, 0.5000])
    """

    def measure(values: Tensor) -> Tensor:
        return torch.stack([part.sum(-1) for part in shares(values).tensor_split([1, 4], -1)], -1)

    return per_frame(measure, amplitudes).mT


def inharmonicity(amplitudes: Tensor, frequencies: Tensor, f0: Tensor) -> Tensor:
    """How far the partials lie above the multiples of `f0` (..., frame), in units of f0 / 2.

    This is Eq. 20, a mean weighted by energy. Partials that lie flat count as negative.

    Pass the ``amplitudes`` and ``frequencies`` (..., partial, frame) and the ``f0`` that
    ``tt.HarmonicPartials`` gives. The result has shape (..., frame).
    """

    def measure(values: Tensor, axis: Tensor) -> Tensor:
        weights = shares(values.square())
        return torch.stack([(weights * axis).sum(-1), (weights * (indices(axis) + 1)).sum(-1)], -1)

    frequency, number = per_frame(measure, amplitudes, frequencies).unbind(-1)
    return 2 * (frequency - number * _one_a_frame("f0", f0, number)) / nonzero(f0)


def deviation(amplitudes: Tensor) -> Tensor:
    """The mean distance of the amplitudes from their mean over three partials (Eq. 21 and 22).

    Distances are absolute. With the signs that Eq. 21 prints, all partials but the first two and
    the last two would cancel.

    Pass the ``amplitudes`` (..., partial, frame) that ``tt.HarmonicPartials`` gives. The result has
    shape (..., frame).
    """

    def measure(values: Tensor) -> Tensor:
        return values.diff(n=2).abs().sum(-1) / (3 * values.shape[-1])

    return per_frame(measure, amplitudes)


def odd_even_ratio(amplitudes: Tensor) -> Tensor:
    """The energy of the odd partials over that of the even ones (Eq. 23), at most a million.

    Pass the ``amplitudes`` (..., partial, frame) that ``tt.HarmonicPartials`` gives. The result has
    shape (..., frame).
    """

    def measure(values: Tensor) -> Tensor:
        energies = shares(values).square()
        odd, even = energies[..., 0::2].sum(-1), energies[..., 1::2].sum(-1)
        return odd / nonzero(torch.maximum(even, odd / _HIGHEST_RATIO))

    return per_frame(measure, amplitudes)


def _one_a_frame(name: str, values: Tensor, like: Tensor) -> Tensor:
    if not isinstance(values, Tensor) or values.shape != like.shape:
        given = tuple(values.shape) if isinstance(values, Tensor) else type(values).__name__
        raise ValueError(f"{name} must be a tensor of shape {tuple(like.shape)}, got {given}")
    return values
