"""Roughness, flutter and slow envelopes from the compressed envelopes of the channels."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.erblet import erblet_width
from timbre_torch.auditory.modulation import FRAME_RATE, ModulationFilterbank
from timbre_torch.auditory.roughness.calibration import (
    ENVELOPE_RATE,
    REFERENCE_LEVEL,
    reference_envelopes,
)
from timbre_torch.auditory.roughness.channels import Channels
from timbre_torch.auditory.roughness.listeners import ListenersRule, reach
from timbre_torch.auditory.roughness.paper import PaperRule, channel_spans
from timbre_torch.auditory.roughness.rhythm import STEP
from timbre_torch.core.batch import Batch, Lengths, as_batch
from timbre_torch.core.checks import check_choice, check_full_scale, check_range
from timbre_torch.core.frames import WHOLE_ITEM, Context, FrameGrid
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import lengths_of, time_mean
from timbre_torch.core.precision import Array
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import nonzero, peak, safe_sqrt

RULES: dict[str, type[ListenersRule | PaperRule]] = {"listeners": ListenersRule, "paper": PaperRule}
_FRAMES = FrameGrid(FRAME_RATE)


class RoughnessOutput(NamedTuple):
    """Roughness by channel, by frame and overall, with flutter and the slow envelopes.

    Attributes:
        specific: (..., channel, frame). The roughness in each channel, in asper (Eq. 18).
        instantaneous: (..., frame), in asper. The sum over the channels (Eq. 19).
        effective: (...), in asper. The root mean square of that sum (Eq. 20).
        flutter: (...). The fraction of the envelopes' energy that lies in the 10 to 30 Hz band.
        slow: (..., channel, frame), in the unit of the input. The envelopes below 10 Hz
            (d of Eq. 10).
    """

    specific: Tensor
    instantaneous: Tensor
    effective: Tensor
    flutter: Tensor
    slow: Tensor


class Roughness(FramedLayer):
    """Roughness from the depth, rate, shape and coherence of amplitude modulation.

    This is the last stage of `AuditoryModel`, and its input is envelopes. The result is in asper
    if they come from `ERBletFilterbank` and `HilbertEnvelope` with square-root compression. It
    does not depend on gain, unless `full_scale_db` is given.

    Args:
        sample_rate: Of the envelopes, in hertz.
        center_frequencies: Of the channels, in hertz and rising.
        preset: ``"listeners"`` is our own model, fitted to listeners' judgements. ``"paper"``
            follows Eq. 9 to 20 of Adeli et al. (2016).
        full_scale_db: The level in dB SPL of a waveform whose RMS is 1. With it, each moment has
            its true level, and `context` is finite. It needs ``preset="listeners"``.
        trainable: Learn the modulation filters, the weights of carrier and modulation frequency,
            the exponents and the scale.

    Shape:
        (..., channel, time) to a `RoughnessOutput` at 441 frames a second.

    Example:
        >>> roughness = Roughness(4410, center_frequencies=[940.0, 1000.0, 1060.0])
        >>> roughness(torch.rand(3, 4410)).specific.shape
        torch.Size([3, 441])
    """

    _whole_item_outputs = ("effective", "flutter")
    full_scale_db: float | None = None

    def __init__(
        self,
        sample_rate: float,
        *,
        center_frequencies: Tensor | ArrayLike,
        preset: str = "listeners",
        full_scale_db: float | None = None,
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
        self.scale = _scale(preset, centers, trainable)
        self.full_scale_db = self._check_full_scale(full_scale_db)
        self._channels = len(centers)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if isinstance(self.rule, ListenersRule) and not hasattr(self.rule, "rhythm"):
            # Version 0.1 pickled it. What it learned stays, and what was derived is derived anew.
            like, change = self.rule.widths, self.scale.change
            slope = erblet_width(1.0) - erblet_width(0.0)
            centers = (self.rule._constants["widths"] - erblet_width(0.0)) / slope
            self.rule.lay_out(centers)
            self.scale = _scale("listeners", centers, trainable=change is not None)
            for layer in (self.rule, self.rule.rhythm, self.scale):
                for name in layer._constants:
                    layer._fill_constant(name, like)
            self.scale.change = change

    @property
    def context(self) -> Context:
        """Without `full_scale_db` it is infinite, since the whole sound's level is measured."""
        return self._context(self.full_scale_db)

    def _context(self, full_scale_db: float | None) -> Context:
        if full_scale_db is None or not self._follows_level:
            return WHOLE_ITEM
        return Context(reach(self.grid), reach(self.grid))

    @property
    def _follows_level(self) -> bool:
        return isinstance(self.rule, ListenersRule)

    @property
    def _shift_periods(self) -> int:
        return periods_of_whole_steps(self.grid)

    def forward(
        self,
        envelopes: Tensor,
        lengths: Lengths = None,
        *,
        level_db: Tensor | float = REFERENCE_LEVEL,
        full_scale_db: float | None = None,
    ) -> RoughnessOutput:
        """Compute the roughness of sounds played at `level_db`, in dB SPL.

        `level_db` is one number, or a tensor (...) with one for each sound. Roughness triples for
        every 40 dB. A `full_scale_db`, given here or to the layer, overrides it.
        """
        batch = as_batch(envelopes, lengths, axes=("channel", "time"))
        if batch.data.shape[1] != self._channels:
            raise ValueError(
                f"center_frequencies has {self._channels} channels "
                f"but the input has {batch.data.shape[1]}"
            )
        full_scale_db = self.full_scale_db if full_scale_db is None else full_scale_db
        level = _check_level(level_db, batch), self._check_full_scale(full_scale_db)
        outputs = _analyse(self.modulation, self.rule, self.scale(batch.data), batch, *level)
        return RoughnessOutput(*map(batch.unflatten, outputs))

    def _check_full_scale(self, decibels: float | None) -> float | None:
        if decibels is not None and not self._follows_level:
            raise ValueError(
                'full_scale_db needs preset="listeners"; with "paper", pass each sound\'s level_db'
            )
        return check_full_scale(decibels)


def periods_of_whole_steps(grid: FrameGrid) -> int:
    """The fewest periods of the frames that hold a whole number of the rule's steps."""
    return STEP // math.gcd(STEP, grid.phases)


def _analyse(
    modulation: ModulationFilterbank,
    rule: ListenersRule | PaperRule,
    scale: Tensor,
    batch: Batch,
    level_db: Tensor | float = REFERENCE_LEVEL,
    full_scale_db: float | None = None,
) -> RoughnessOutput:
    envelopes, lengths, grid = batch.data, batch.lengths, modulation.grid
    loudest, bank = peak(envelopes, dims=2), modulation._filters(envelopes)
    samples = lengths_of(envelopes, lengths)
    if ops.may_bypass(modulation, ModulationFilterbank):
        slow, flutter_energy, energy = ops.slow_bands(
            envelopes, loudest, lengths, bank, grid, _FRAMES
        )
    else:
        scaled = envelopes / loudest
        bands = modulation(scaled, samples[:, None])
        slow, flutter_energy = bands[:, :, 0].real, ops.squared_modulus(bands[:, :, 1]).sum(-1)
        energy = ops.sum_of_squares(scaled)
    frames, power = grid.count(samples), energy / samples[:, None]
    flutter = flutter_energy.sum(-1) / (2 * frames) / nonzero(power.sum(-1))
    channels = Channels(
        envelopes, loudest, lengths, slow, power, bank, grid, level_db, full_scale_db
    )
    specific = scale * rule(channels)
    instantaneous = specific.sum(1)
    effective = safe_sqrt(time_mean(instantaneous.square(), frames))
    return RoughnessOutput(specific, instantaneous, effective, flutter, slow * loudest)


def _check_level(level_db: Tensor | float, batch: Batch) -> Tensor | float:
    if not isinstance(level_db, Tensor):
        return check_range("level_db", level_db, -200, 200)
    if level_db.shape not in ((), batch.leading):
        raise ValueError(
            f"level_db must have the input's leading shape {tuple(batch.leading)}, "
            f"got {tuple(level_db.shape)}"
        )
    return level_db.to(batch.data).reshape(-1, 1, 1)


def _scale(preset: str, centers: Array, trainable: bool) -> Quantity:
    density = round(float(np.clip(2 / np.median(channel_spans(centers)), 0.5, 16)), 3)
    return Quantity.around(_eta(preset, density), 100, trainable=trainable)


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
