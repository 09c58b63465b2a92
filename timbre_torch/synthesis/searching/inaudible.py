"""Changes that no listener would notice, and that an honest result must therefore survive."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.synthesis.cells import Cells, amplitude
from timbre_torch.synthesis.means.base import cell_power
from timbre_torch.synthesis.running import noise_like, own_generator

_LONGEST_DELAY, _LONGEST_SHARE = 0.008, 0.005  # seconds, and of the sound
_DRIFT_DB, _DRIFT_HERTZ = 0.05, (0.5, 3.0)
_NOISE_DB = -90.0  # beside the sound at that moment
_RANGE_DB = 60.0


class InaudibleChange(NamedTuple):
    """A short delay, a slight drift of the level and faint noise, drawn from a seed."""

    sample_rate: float
    seed: int

    def __call__(self, sound: Tensor) -> Tensor:
        generator, length = own_generator(self.seed), sound.shape[-1]
        delay, speed, phase = torch.rand(3, generator=generator, device="cpu").tolist()
        hertz = _DRIFT_HERTZ[0] + speed * (_DRIFT_HERTZ[1] - _DRIFT_HERTZ[0])
        times = torch.arange(length).to(sound) / self.sample_rate
        drift = amplitude(_DRIFT_DB * torch.sin(math.tau * (hertz * times + phase)))
        changed = sound * (drift + 10 ** (_NOISE_DB / 20) * noise_like(times, generator))
        # The length stays, since an analyser may count on it.
        longest = min(_LONGEST_DELAY * self.sample_rate, _LONGEST_SHARE * length)
        return F.pad(changed, (round(delay * longest), 0))[..., :length]


def largest_change_db(original: Tensor, sound: Tensor, sample_rate: float) -> float:
    """Of the level in any cell of time and frequency, with a floor 60 dB below the strongest."""
    cells = Cells(original, sample_rate)
    spectra = torch.cat([cells.split(original), cells.split(sound)], 1)
    before, after = (cell_power(spectra) + 10 ** (-_RANGE_DB / 10)).log10().chunk(2)
    return 10 * float((after - before).abs().max())
