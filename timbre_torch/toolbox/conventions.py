"""Everything that differs between the paper and the MATLAB toolbox."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.checks import check_choice
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.precision import Array
from timbre_torch.toolbox.descriptors.spectral import FLATNESS_FLOOR
from timbre_torch.toolbox.descriptors.temporal import EnvelopeShape, RobustEnvelopeShape
from timbre_torch.toolbox.matlab import filters
from timbre_torch.toolbox.matlab.landmarks import MatlabEnvelopeShape

AnalyticPower = Callable[[Tensor, Tensor | None, FrameGrid], Tensor]
BandPower = Callable[[Tensor, Tensor | None, ops.GammatoneBank, FrameGrid], Tensor]


@dataclass(frozen=True)
class Conventions:
    """The defaults are the paper's."""

    # Envelope
    analytic_power: AnalyticPower = ops.analytic_power
    envelope_rate: float = 1000
    convolve: Callable[[Tensor, Tensor, Tensor | None], Tensor] = ops.convolve
    fast_cutoff: float = 50
    envelope_shape: type[EnvelopeShape] = EnvelopeShape
    rms_is_envelope: bool = False
    # Frames and spectra
    whole_frames_only: bool = False
    tapered_signal: bool = False
    analytic_stft: Callable[[Tensor, Tensor | None], Tensor] | None = None
    keeps_nyquist: bool = True
    calibrated: bool = True  # whether a sine's energy is its squared amplitude
    # ERB
    ear_response: Callable[[float], Array] | None = None
    band_power: BandPower = ops.gammatone_power
    erb_exponent: float = 1
    erb_bin_offset: int = 0
    erb_rate_axis: bool = True
    # Descriptors and statistics
    sums_squares: bool = True  # in the energy and roll-off of magnitudes
    eps: float = 0
    flatness_floor: float = FLATNESS_FLOOR
    quartile_margin: float = 0
    iqr_scale: float = 1

    def needs(self, samples: int) -> int:
        """How far the sound must go on for a frame that reaches so many samples ahead to count."""
        return samples if self.whole_frames_only else 1


CONVENTIONS = {
    "paper": Conventions(),
    "matlab": Conventions(
        analytic_power=filters.circular_power,
        envelope_rate=math.inf,
        convolve=filters.convolve,
        fast_cutoff=5,
        envelope_shape=MatlabEnvelopeShape,
        rms_is_envelope=True,
        whole_frames_only=True,
        tapered_signal=True,
        analytic_stft=filters.circular_analytic,
        keeps_nyquist=False,
        calibrated=False,
        ear_response=filters.ear_response,
        band_power=filters.quarter_period_power,
        erb_exponent=0.25,
        erb_bin_offset=1,
        erb_rate_axis=False,
        sums_squares=False,
        eps=2**-52,
        flatness_floor=1e-18,
        quartile_margin=0.5,
        iqr_scale=0.7413,
    ),
}
_FOR_RECORDINGS = {
    name: replace(settings, envelope_shape=RobustEnvelopeShape, flatness_floor=1e-3, eps=0)
    for name, settings in CONVENTIONS.items()
}


def look_up(conventions: str) -> Conventions:
    return CONVENTIONS[check_choice("conventions", conventions, CONVENTIONS)]


def for_recordings(settings: Conventions) -> Conventions:
    """Those of a robust summary. Its empty bins must not decide the flatness."""
    return _FOR_RECORDINGS["matlab" if settings.whole_frames_only else "paper"]
