"""Third-octave powers, by the standard's filters."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.bank import Filters
from timbre_torch.core.frames import Context, FrameGrid
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.precision import Array, finest_precision
from timbre_torch.psychoacoustics.loudness.tables import columns_of

BANDS = 28
_RATE, _FRAME_RATE = 48000, 2000
# Each filter remembers 2 ms, doubled so many times. The lowest band rings longest.
_BAND_DOUBLINGS, _SMOOTHER_DOUBLINGS, _RINGING = 10, 8, 2.1
# Resampling fades out the top 4 % of the spectrum, as `edge_taper` would below this many hertz.
_EDGE = 650


class ThirdOctaves(FramedLayer):
    """The mean square in 28 bands from 25 Hz to 12.5 kHz, on a grid of 2000 frames a second.

    The filters are defined at 48 kHz, so other rates are resampled first.
    """

    coefficients: Tensor

    def __init__(self, grid: FrameGrid) -> None:
        super().__init__(grid)
        self._samples = grid.every(Fraction(_FRAME_RATE, _RATE))
        self._top = min(grid.sample_rate, _RATE) / 2
        self._reach = 0.0 if grid.sample_rate == _RATE else ops.EDGE_REACH * _EDGE / self._top
        # Resampling rings ahead of a sound, and silence in front of it keeps that.
        self._lead = math.ceil(self._reach * grid.sample_rate / grid.period)
        for name, table in _tables().items():
            self.register_constant(name, table)

    @property
    def context(self) -> Context:
        return Context(_RINGING, self._reach)

    def forward(self, waveform: Tensor) -> tuple[Tensor, Tensor]:
        """(item, time) to smoothed and plain powers (item, band, frame). Both ring on."""
        band_pass, low_pass = (
            ops.System(
                *(getattr(self, f"{kind}_{x}").to(waveform.dtype) for x in ops.System._fields)
            )
            for kind in ("band_pass", "low_pass")
        )
        bank = ops.PowerBank(self.coefficients.to(waveform.dtype), band_pass, low_pass)
        if not self._reach:
            return ops.band_powers(waveform, bank=bank)
        # In float32, the rounding errors of a loud sound would reach the threshold of hearing.
        early = F.pad(waveform, (self._lead * self.grid.period, 0))
        early = early.to(finest_precision(waveform.device))
        filters = Filters(_below, (self._top,), ((0, self._top),), (self._reach, self._reach))
        resampled = ops.filter_bank(early, None, filters, self._samples)[:, 0].real
        powers = ops.band_powers(resampled.to(waveform.dtype), bank=bank)
        first, count = self._lead * self.grid.phases, self.grid.count(waveform.shape[-1])
        smoothed, plain = (ops.truncate(power[..., first:], count) for power in powers)
        return smoothed, plain


def _below(frequencies: Tensor, _: slice, top: float) -> Tensor:
    return ops.edge_taper((top - frequencies) * (_EDGE / top))[None]


@cache
def _tables() -> dict[str, Array]:
    _, gains, *denominators = columns_of("third_octaves")
    centers = 1000 * 10 ** ((np.arange(BANDS) - 16) / 10)
    time_constants = 2 / (3 * np.minimum(centers, 1000))
    coefficients = ops.bank_coefficients(
        gains, np.reshape(denominators, (-1, 2, BANDS)), np.exp(-1 / (_RATE * time_constants))
    )
    band_pass, low_pass = ops.bank_steps(coefficients)
    systems = {
        "band_pass": ops.system_tables(band_pass, _BAND_DOUBLINGS),
        "low_pass": ops.system_tables(low_pass, _SMOOTHER_DOUBLINGS),
    }
    return {"coefficients": coefficients} | {
        # Smaller entries change nothing, and would make slow subnormal products.
        f"{kind}_{name}": np.where(abs(table) < 1e-15, 0, table)
        for kind, tables in systems.items()
        for name, table in zip(ops.System._fields, tables, strict=True)
    }
