"""What all means share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.dsp.arithmetic import peak
from timbre_torch.dsp.decisions import first_true
from timbre_torch.synthesis.cells import Cells, level_ratio


@dataclass(eq=False)
class Means(ABC):
    """One way to change a sound (channel, time), in all channels alike.

    A positive amount gives more of a quality, and a negative one less. What a means needs to know
    of the sound is worked out once, when it is first needed.
    """

    sound: Tensor
    sample_rate: float
    max_gain_db: float
    seed: int

    limits: ClassVar[tuple[float, float]]
    """The least and the greatest amount."""
    exhausted: ClassVar[tuple[str, str]]
    """Why a target lies beyond each of them."""
    first_step: ClassVar[float]
    """An amount that is small, but tells how strongly a feature responds."""

    def __call__(self, amount: float) -> Tensor:
        """The changed sound, at the same RMS."""
        if amount == 0:
            return self.sound
        changed = self._change(amount)
        return changed * level_ratio(self.sound, changed)

    @property
    def obstacle(self) -> str | None:
        """Why this means cannot work on this sound, if it cannot."""
        return None

    def doubt(self, amount: float, change: float, value_at: Callable[[float], float]) -> str | None:
        """Why this amount cannot account for such a change of its feature, if it cannot.

        `value_at` gives the feature at another amount.
        """
        return None

    @abstractmethod
    def describe(self, amount: float) -> str:
        """What was done. A figure must hold for the changed sound, which may lag the amount."""

    @abstractmethod
    def _change(self, amount: float) -> Tensor: ...


def cell_power(spectra: Tensor) -> Tensor:
    """(channel, frame, bin) to (frame, bin), over the strongest cell's."""
    size = spectra.abs()
    return (size / peak(size.flatten())).square().sum(0)


def mean_spectrum(sound: Tensor, sample_rate: float) -> tuple[Tensor, Tensor]:
    """Frequencies and their power."""
    cells = Cells(sound, sample_rate, overlap=2)
    return cells.frequencies, cell_power(cells.split(sound)).mean(0)


def analytic_modulus(sound: Tensor, size: int) -> Tensor:
    """(channel, time) to (1, time), up to a factor, by a transform of this size."""
    analytic = torch.fft.ifft(torch.fft.rfft(sound / peak(sound.abs().flatten()), size), size)
    modulus: Tensor = analytic[:, : sound.shape[-1]].abs().norm(dim=0, keepdim=True)
    return modulus


def first_above(curve: Tensor, share: float) -> int:
    """The index at which a curve first reaches a share of its maximum."""
    return int(first_true(curve >= share * curve.max()))


def by_sample(rows: Tensor, hop: int, like: Tensor) -> Tensor:
    """Straight lines through (row, block), whose blocks hold `hop` samples of `like` each."""
    lines: Tensor = F.interpolate(rows[None], scale_factor=hop, mode="linear")
    return lines[0, :, : like.shape[-1]]


def _dilate(rows: Tensor, reach: int) -> Tensor:
    """The maximum of (row, step) within so many steps to either side."""
    return F.max_pool1d(rows, 2 * reach + 1, 1, reach)


def fill_dips(rows: Tensor, reach: int) -> Tensor:
    """Fill those shorter than twice the reach. Unlike an average, this leaves an onset sharp."""
    return -_dilate(-_dilate(rows, reach), reach)
