"""Descriptors of spectra (item, frame, bin), by the equations of Peeters et al.

`axis` holds the frequencies, and broadcasts against the spectra.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import TINY, nonzero, shares
from timbre_torch.dsp.decisions import indices, with_gradient
from timbre_torch.ops.basic.elementwise import add_floor, sum_of_squares
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.modes import wants_gradient
from timbre_torch.ops.running.tiles import by_items, by_tiles
from timbre_torch.ops.spectra.moments import central_moments, flatness_of_relative, standardise

SHAPE = ("centroid", "spread", "skewness", "kurtosis", "slope")
DECREASE_FLOOR = 1e-6
# A spread below this, in the unit of the frequencies, has no skewness or kurtosis.
_RESOLUTION = 1e-2
_SUMS_FOR = {**dict.fromkeys(SHAPE, ("moments",)), "variation": ("change", "size")}


class SpectralRules(NamedTuple):
    square: bool = False
    """Whether the energy and the roll-off are those of the squared values."""
    share: float = 0.95
    """Of the energy, below the roll-off."""
    eps: float = 0.0
    """Added to the values for flatness and crest, and to the variation's product of norms."""
    flatness_floor: float = 1e-10


def spectral_descriptors(
    values: Tensor,
    axis: Tensor,
    floor: Tensor | None = None,
    *,
    names: Sequence[str],
    rules: SpectralRules,
) -> dict[str, Tensor]:
    """Descriptors (item, frame) of the values, or with a `floor` of ``(values - floor).relu()``.

    The floor is (item, 1, bin) or (item, 1, 1). The names are those of `SHAPE` (Eq. 7 to 11),
    decrease, rolloff, energy, flatness, crest, and variation, which is 0 in the first frame.
    """
    needed = [key for name in names for key in _SUMS_FOR.get(name, (name,))]
    found = _frame_sums(values, axis, floor, keys=tuple(dict.fromkeys(needed)), rules=rules)
    if "moments" in found:
        found.update(zip(SHAPE, _shape(found["moments"], axis), strict=True))
    if "change" in found:
        found["variation"] = _variation(found["change"], found["size"], rules.eps)
    return {name: found[name] for name in names}


def _shape(moments: Tensor, axis: Tensor) -> tuple[Tensor, ...]:
    shape, middle = standardise(moments, _RESOLUTION), axis.mean(-1)
    slope = (shape.centroid - middle) / nonzero(sum_of_squares(axis - middle[..., None]))
    return *shape, slope * (moments[..., 0] > TINY)


def _variation(change: Tensor, sizes: Tensor, eps: float) -> Tensor:
    """Eq. 24."""
    change, before, after = change[:, 1:], sizes[:, :-1], sizes[:, 1:]
    if eps:
        return F.pad(change + (1 - change) * eps / add_floor(before * after, eps), (1, 0))
    return F.pad(change * (torch.minimum(before, after) > 0), (1, 0))


@fused("spectra.descriptors")
@by_items()
def _frame_sums(
    values: Tensor,
    axis: Tensor,
    floor: Tensor | None,
    *,
    keys: tuple[str, ...],
    rules: SpectralRules,
) -> dict[str, Tensor]:
    """All that has to look at every bin."""
    values = values if floor is None else (values - floor).relu()
    found = _within_frames(values, axis, keys=keys, rules=rules)
    if "change" in keys:
        found["change"], found["size"] = _changes(values)
    return {key: found[key] for key in keys}


@by_tiles()
def _within_frames(
    values: Tensor, axis: Tensor, *, keys: tuple[str, ...], rules: SpectralRules
) -> dict[str, Tensor]:
    powers = values.square() if rules.square else values
    found = {"energy": powers.sum(-1)}
    if "moments" in keys:
        found["moments"] = central_moments(values, axis)
    if "decrease" in keys:
        found["decrease"] = _decrease(values)
    if "rolloff" in keys:
        found["rolloff"] = _rolloff(powers, axis, rules.share)
    if "flatness" in keys or "crest" in keys:
        lifted = add_floor(values, rules.eps) if rules.eps else values
        found["flatness"], found["crest"] = _peakiness(lifted, rules.flatness_floor)
    return found


def _decrease(values: Tensor) -> Tensor:
    """Eq. 12."""
    first, others = values[..., :1], values[..., 1:]
    slopes = ((others - first) / indices(values)[1:]).sum(-1)
    return slopes / nonzero(others.sum(-1).add(first[..., 0], alpha=DECREASE_FLOOR))


def _rolloff(powers: Tensor, axis: Tensor, share: float) -> Tensor:
    """Eq. 13, with the gradient of `smooth_rolloff`."""
    running = powers.detach().cumsum(-1).contiguous()
    total = running[..., -1:]
    index = torch.searchsorted(running, share * total, right=True).clamp_max(powers.shape[-1] - 1)
    exact = axis.expand_as(powers).gather(-1, index)[..., 0]
    if wants_gradient(powers, axis):
        exact = with_gradient(exact, smooth_rolloff(powers, axis, share))
    return exact * (total[..., 0] > TINY)


def smooth_rolloff(powers: Tensor, axis: Tensor, share: float) -> Tensor:
    """Each step up the axis counts as far as the running sum is still short of `share`.

    Interpolation between two bins would not see the gap to the next partial.
    """
    short = torch.sigmoid((share - shares(powers).cumsum(-1)[..., :-1]) * (4 / (1 - share)))
    return axis[..., 0] + (short * axis.diff()).sum(-1)


def _peakiness(values: Tensor, floor: float) -> tuple[Tensor, Tensor]:
    """Flatness and crest (Eq. 14 and 15)."""
    mean = values.mean(-1, keepdim=True)
    relative = values / nonzero(mean)
    return flatness_of_relative(relative, floor) * (mean[..., 0] > TINY), relative.amax(-1)


def _changes(values: Tensor) -> tuple[Tensor, Tensor]:
    """One minus each frame's normalised correlation with the one before, and its norm."""
    totals = values.sum(-1, keepdim=True)
    scaled = values / nonzero(totals)
    # A norm's second derivative is NaN in a silent frame.
    norms = nonzero(sum_of_squares(scaled)).sqrt()[..., None]
    # Half the squared distance of unit vectors is the same, and keeps small values precise.
    change = sum_of_squares((scaled / norms).diff(dim=1)) / 2
    return F.pad(change, (1, 0)), (F.threshold(totals, TINY, 0.0) * norms)[..., 0]
