"""Roughness, flutter and slow envelopes from the compressed envelopes of the channels."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.modulation import ModulationFilterbank
from timbre_torch.auditory.roughness.calibration import ENVELOPE_RATE, reference_envelopes
from timbre_torch.auditory.roughness.channels import Channels
from timbre_torch.auditory.roughness.listeners import LEVEL_EXPONENT, ListenersRule
from timbre_torch.auditory.roughness.paper import PaperRule, channel_spans
from timbre_torch.core.batch import Batch, Lengths, as_batch
from timbre_torch.core.checks import check_choice, check_range
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import lengths_of, time_mean
from timbre_torch.core.precision import Array
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import nonzero, peak, safe_sqrt

RULES: dict[str, type[ListenersRule | PaperRule]] = {"listeners": ListenersRule, "paper": PaperRule}
REFERENCE_LEVEL = 60.0


class RoughnessOutput(NamedTuple):
    """Roughness by channel, by frame and overall, with flutter and the slow envelopes."""

    specific: Tensor
    """(..., channel, frame): each channel's part of the roughness, in asper (Eq. 18)."""
    instantaneous: Tensor
    """(..., frame): their sum (Eq. 19)."""
    effective: Tensor
    """(...): its root mean square (Eq. 20)."""
    flutter: Tensor
    """(...): the share of the envelopes' energy that lies in the 10 to 30 Hz band."""
    slow: Tensor
    """(..., channel, frame): the envelopes below 10 Hz, d of Eq. 10."""


class Roughness(FramedLayer):
    """Roughness from the depth, rate, shape and coherence of amplitude modulation (Eq. 9 to 20).

    The stage holds the `ModulationFilterbank` of Fig. 3. It reads in asper when its input comes
    from `ERBletFilterbank` and `HilbertEnvelope` with the square root. Gain does not change it.

    Args:
        sample_rate: Of the envelopes, in hertz.
        center_frequencies: Of the channels, in hertz and rising.
        preset: ``"listeners"`` is fitted to listeners' judgements; ``"paper"`` is as printed.
        trainable: Learn the modulation filters, G, H, the exponents and the scale.

    Shape:
        (..., channel, time) to a `RoughnessOutput` at 441 frames a second.

    Example:
        >>> roughness = Roughness(4410, center_frequencies=[940.0, 1000.0, 1060.0])
        >>> roughness(torch.rand(3, 4410)).specific.shape
        torch.Size([3, 441])
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        center_frequencies: Tensor | ArrayLike,
        preset: str = "listeners",
        trainable: bool = False,
    ) -> None:
        check_choice("preset", preset, RULES)
        centers = _check_centers(center_frequencies)
        modulation = ModulationFilterbank(
            check_range("sample_rate", sample_rate, 2000), trainable=trainable
        )
        super().__init__(modulation.grid)
        self.modulation = modulation
        self.rule = RULES[preset](centers, trainable=trainable)
        density = round(float(np.clip(2 / np.median(channel_spans(centers)), 0.5, 16)), 3)
        self.scale = Quantity.around(_eta(preset, density), 100, trainable=trainable)
        self._channels = len(centers)

    def forward(
        self,
        envelopes: Tensor,
        lengths: Lengths = None,
        *,
        level_db: Tensor | float = REFERENCE_LEVEL,
    ) -> RoughnessOutput:
        """`level_db` (...) is each sound's level in dB SPL. Roughness triples with 40 dB."""
        batch = as_batch(envelopes, lengths, axes=("channel", "time"))
        if batch.data.shape[1] != self._channels:
            raise ValueError(
                f"center_frequencies has {self._channels} channels "
                f"but the input has {batch.data.shape[1]}"
            )
        scale = self.scale(batch.data) * _level_factor(level_db, batch)
        outputs = _analyse(self.modulation, self.rule, scale, batch)
        return RoughnessOutput(*map(batch.unflatten, outputs))


def _analyse(
    modulation: ModulationFilterbank,
    rule: ListenersRule | PaperRule,
    scale: Tensor,
    batch: Batch,
) -> RoughnessOutput:
    envelopes, lengths, grid = batch.data, batch.lengths, modulation.grid
    loudest, bank = peak(envelopes, dims=2), modulation._filters(envelopes)
    samples = lengths_of(envelopes, lengths)
    if ops.may_bypass(modulation, ModulationFilterbank):
        slow, flutter_energy, energy = ops.slow_bands(envelopes, loudest, lengths, bank, grid)
    else:
        scaled = envelopes / loudest
        bands = modulation(scaled, samples[:, None])
        slow, flutter_energy = bands[:, :, 0].real, ops.squared_modulus(bands[:, :, 1]).sum(-1)
        energy = ops.sum_of_squares(scaled)
    frames, power = grid.count(samples), energy / samples[:, None]
    flutter = flutter_energy.sum(-1) / (2 * frames) / nonzero(power.sum(-1))
    channels = Channels(envelopes, loudest, lengths, slow, power, bank, grid)
    specific = scale.reshape(-1, 1, 1) * rule(channels)
    instantaneous = specific.sum(1)
    effective = safe_sqrt(time_mean(instantaneous.square(), frames))
    return RoughnessOutput(specific, instantaneous, effective, flutter, slow * loudest)


def _level_factor(level_db: Tensor | float, batch: Batch) -> Tensor | float:
    if not isinstance(level_db, Tensor):
        level_db = check_range("level_db", level_db, -200, 200)
    elif level_db.shape in ((), batch.leading):
        level_db = level_db.to(batch.data).flatten()
    else:
        raise ValueError(
            f"level_db must have the input's leading shape {tuple(batch.leading)}, "
            f"got {tuple(level_db.shape)}"
        )
    factor: Tensor | float = 10 ** (LEVEL_EXPONENT * (level_db - REFERENCE_LEVEL) / 10)
    return factor


@lru_cache(maxsize=16)
def _eta(preset: str, filters_per_erb: float) -> float:
    """The constant of Eq. 18, which makes the reference tone read 1 asper (section II-C8)."""
    with torch.device("cpu"), torch.no_grad():
        envelopes, centers = reference_envelopes(filters_per_erb)
        modulation, rule = (
            ModulationFilterbank(ENVELOPE_RATE),
            RULES[preset](centers, trainable=False),
        )
        batch = as_batch(envelopes, None, axes=("channel", "time"))
        return 1 / float(_analyse(modulation, rule, torch.ones(()), batch).effective)


def _check_centers(center_frequencies: Tensor | ArrayLike) -> Array:
    if isinstance(center_frequencies, Tensor):
        center_frequencies = center_frequencies.detach().cpu().numpy()
    centers = np.asarray(center_frequencies, dtype=np.float64)
    rising = centers.ndim == 1 and len(centers) > 1 and (np.diff(centers, prepend=0) > 0).all()
    if not rising or not np.isfinite(centers).all():
        raise ValueError(
            "center_frequencies must be two or more rising frequencies above 0 Hz, "
            f"got {np.array2string(centers, threshold=6)}"
        )
    return centers
