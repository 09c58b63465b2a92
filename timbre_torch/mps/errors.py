"""How near a resynthesised sound comes to the spectrogram that was asked for."""

from torch import Tensor

from timbre_torch.core.lengths import lengths_of
from timbre_torch.dsp.arithmetic import TINY, nonzero, peak, safe_sqrt

_LOG_FLOOR = -100.0


def spectral_convergence(target: Tensor, achieved: Tensor) -> Tensor:
    """The norm of the error over the norm of the target, for (item, frame, bin); 0 for silence."""
    loudest = peak(target.detach(), dims=2)
    error, energy = ((x / loudest).square().sum((1, 2)) for x in (achieved - target, target))
    return safe_sqrt(error / nonzero(energy))


def log_error(target: Tensor, achieved: Tensor, frames: Tensor | None) -> Tensor:
    """Eq. 3 in percent, for (item, frame, bin). Bins where the target is 1 add nothing."""
    wanted, got = (nonzero(x).log().masked_fill(x <= TINY, _LOG_FLOOR) for x in (target, achieved))
    ratios = ((wanted - got).abs() / nonzero(wanted.abs())).masked_fill(wanted == 0, 0)
    return 100 * ratios.mean(-1).sum(-1) / lengths_of(target.mT, frames)
