"""The constant-Q transform spectral envelope coefficients."""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.analyser import Columns, Curves, Feature, Track
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_count
from timbre_torch.core.layer import FramedLayer
from timbre_torch.cqt.deconvolution import FLOOR_DB, CQTDeconvolution
from timbre_torch.cqt.transform import C1, CQT, HOP
from timbre_torch.dsp.arithmetic import nonzero, peak, safe_sqrt, shares
from timbre_torch.robust.analyser import RobustAnalyser
from timbre_torch.robust.weights import FLOOR_DB as ROBUST_FLOOR_DB
from timbre_torch.robust.weights import Presence

_COEFFICIENTS = 20
FEATURES = tuple(
    Feature(
        f"coefficient_{k}.{statistic}",
        "1",
        f"{meaning} of coefficient {k} (partials in the ratio {k}:1) over the first",
    )
    for statistic, meaning in (
        ("mean", "Power-weighted mean"),
        ("std", "Power-weighted standard deviation"),
    )
    for k in range(2, _COEFFICIENTS + 1)
)
_FRAME_FEATURES = (
    Feature("coefficient_1", "amplitude²", "The first coefficient, which follows the level"),
    *(
        Feature(
            f"coefficient_{k}", "1", f"Coefficient {k} (partials in the ratio {k}:1) over the first"
        )
        for k in range(2, _COEFFICIENTS + 1)
    ),
)
# Ratios fade out this far below the item's strongest frame, before rounding would decide them.
_FRAME_FLOOR = 1e-7


class CQTSECOutput(NamedTuple):
    """The coefficients, and the deconvolution that they come from.

    Attributes:
        coefficients: (..., coefficient, frame). The envelope at the frequency ratios k:1 (Eq. 6),
            in the unit of the CQT's power. Some are negative.
        envelope: (..., bin, frame). The envelope over intervals, in the unit of the CQT's power
            (Eq. 5).
        pitch: (..., bin, frame), without a unit. The pitch component (Eq. 5).
    """

    coefficients: Tensor
    envelope: Tensor
    pitch: Tensor


class CQTSEC(FramedLayer, RobustAnalyser):
    """Rafii's timbre feature: the intervals between a sound's partials, whatever its pitch.

    Coefficient k measures pairs of partials whose frequencies have the ratio k:1, and the first
    follows the level. It follows harmonic k only when the fundamental is by far the strongest
    partial. Harmonics 2 and 3 alone give an envelope that peaks at the 7 semitones between them,
    and leave coefficients 2 and 3 at zero. `indices` lists each coefficient's bin in the envelope.

    Coefficients and envelope grow with the square of the gain. The pitch component and the 38
    features of `summary` do not depend on it. The summary always uses the first 20 coefficients
    of the unrefined envelope, and gives 0 for those that lie beyond the last bin.

    Args:
        sample_rate: Of the waveform, in hertz.
        coefficients: How many to return. Neighbours share a bin if the bins are too few.
        hop: The time between frames, in seconds.
        min_frequency: The frequency of the first bin, in hertz.
        max_frequency: The upper limit of the bins, in hertz; by default Nyquist.
        bins_per_octave: The frequency resolution.
        filter_scale: A factor on the window lengths; see `CQT`.
        refine: Refine the envelope; see `CQTDeconvolution`.
        floor_db: The pitch component fades in frames this far below the strongest one.
        trainable: Learn the parameters of both `CQT` and `CQTDeconvolution`.

    Shape:
        Waveform (..., time) to a `CQTSECOutput`.

    Example:
        >>> out = CQTSEC(16000)(torch.randn(2, 64000))
        >>> out.coefficients.shape, out.pitch.shape
        (torch.Size([2, 20, 125]), torch.Size([2, 95, 125]))
    """

    summary_features = FEATURES
    _frame_features = _FRAME_FEATURES

    def __init__(
        self,
        sample_rate: float,
        *,
        coefficients: int = _COEFFICIENTS,
        hop: float = HOP,
        min_frequency: float = C1,
        max_frequency: float | None = None,
        bins_per_octave: int = 12,
        filter_scale: float = 1.0,
        refine: bool = False,
        floor_db: float = FLOOR_DB,
        trainable: bool = False,
    ) -> None:
        cqt = CQT(
            sample_rate,
            hop=hop,
            min_frequency=min_frequency,
            max_frequency=max_frequency,
            bins_per_octave=bins_per_octave,
            filter_scale=filter_scale,
            trainable=trainable,
        )
        super().__init__(cqt.grid)
        self.cqt = cqt
        self.deconvolution = CQTDeconvolution(refine=refine, floor_db=floor_db, trainable=trainable)
        count, bins = check_count("coefficients", coefficients, 1, 1000), len(cqt.centers.initial)
        self.indices = _ratio_bins(count, cqt.bins_per_octave)
        if self.indices[-1] >= bins:
            raise ValueError(
                f"coefficients={count} needs {self.indices[-1] + 1} bins but there are {bins}; "
                "ask for fewer, or widen the range from min_frequency to max_frequency"
            )

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> CQTSECOutput:
        batch = as_batch(waveform, lengths)
        envelope, pitch = self.deconvolution(self.cqt(batch.data, batch.lengths, power=True))
        return CQTSECOutput(*map(batch.unflatten, (_read(envelope, self.indices), envelope, pitch)))

    @ops.itemwise
    def _summarise(
        self, waveform: Tensor, lengths: Tensor | None, *, names: list[str], robust: bool = False
    ) -> Tensor:
        power = self.cqt(waveform / peak(waveform.detach().abs()), lengths, power=True)
        if robust:
            # The centres undo the CQT's gain, which favours low partials.
            power = ops.root_above_floor(
                power * self.cqt.centers(power)[:, None], 1, ROBUST_FLOOR_DB
            )
        envelope, columns = self._plain_envelope(power), Columns(names)
        indices = _ratio_bins(_COEFFICIENTS, self.cqt.bins_per_octave)
        coefficients = _read(envelope, indices)
        weights = coefficients[:, 0]
        if robust:
            presence = Presence.of(waveform, lengths, self.sample_rate)
            weights = presence.weights(self.frame_rate, power.shape[-1])
        columns.add(FEATURES, _ratio_statistics(coefficients, weights[:, None]))
        return columns.table()

    def _curves(self, waveform: Tensor, lengths: Tensor | None, names: list[str]) -> list[Curves]:
        loudest = peak(waveform.detach().abs())
        power = self.cqt(waveform / loudest, lengths, power=True)
        indices = _ratio_bins(_COEFFICIENTS, self.cqt.bins_per_octave)
        coefficients = _read(self._plain_envelope(power), indices)
        first = coefficients[:, :1]
        floored = first + _FRAME_FLOOR * peak(first)
        rows = [feature.name for feature in _FRAME_FEATURES]
        return [
            Curves(rows[:1], first * loudest[..., None].square(), self.grid),
            Curves(rows[1:], coefficients[:, 1:] / nonzero(floored), self.grid, floored[:, 0]),
        ]

    def _plain_envelope(self, power: Tensor) -> Tensor:
        """The unrefined envelope, without the pitch component where that can be spared."""
        stage = self.deconvolution
        if getattr(stage, "refine", False) or ops.may_bypass(stage, CQTDeconvolution):
            return ops.spectral_envelope(power, whitening=stage._learned_whitening(power))
        return cast(Tensor, stage(power).envelope)

    def _tracks(self, waveform: Tensor, lengths: Lengths) -> dict[str, Track]:
        coefficients, envelope, pitch = self(waveform, lengths)
        # The saved axis has the paper's name, though it counts ratios between partials.
        ratios = "harmonic", torch.arange(1, coefficients.shape[1] + 1)
        return {
            "coefficients": Track(coefficients, "amplitude²", self.grid, ratios),
            "envelope": Track(
                envelope, "amplitude²", self.grid, ("bin", torch.arange(pitch.shape[1]))
            ),
            "pitch": Track(pitch, "1", self.grid, ("frequency", self.cqt.center_frequencies)),
        }


def _ratio_bins(count: int, bins_per_octave: int) -> tuple[int, ...]:
    """The bins of the envelope for the intervals 1:1, 2:1 and so on (Eq. 6)."""
    return tuple(round(bins_per_octave * math.log2(k)) for k in range(1, count + 1))


def _read(envelope: Tensor, indices: Sequence[int]) -> Tensor:
    """Rows of (item, bin, frame); zero beyond the last."""
    rows, beyond = envelope.unbind(1), torch.zeros_like(envelope[:, 0])
    return torch.stack([rows[index] if index < len(rows) else beyond for index in indices], dim=1)


def _ratio_statistics(coefficients: Tensor, weights: Tensor) -> Tensor:
    """No coefficient exceeds the first in size, so the ratios lie from -1 to 1."""
    weights, ratios = shares(weights), coefficients[:, 1:] / nonzero(coefficients[:, :1])
    mean = (weights * ratios).sum(-1, keepdim=True)
    variance = (weights * (ratios - mean).square()).sum(-1)
    return torch.cat([mean.squeeze(-1), safe_sqrt(variance)], dim=-1)
