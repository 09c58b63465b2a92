"""Roughness, flutter and slow envelopes from the compressed envelopes of the channels."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from timbre_torch.auditory.calibration import ENVELOPE_RATE, reference_envelopes
from timbre_torch.auditory.erblet import PAPER_STEP
from timbre_torch.auditory.factors import (
    NeighbourCorrelations,
    shape_factor,
    squared_depth,
    squared_loudness,
)
from timbre_torch.auditory.modulation import ModulationFilterbank
from timbre_torch.auditory.presets import PRESETS, Preset
from timbre_torch.auditory.weighting import CarrierCurve, ModulationTuning, carrier_weight
from timbre_torch.core.arithmetic import nonzero, peak, safe_power, safe_sqrt, squared_modulus
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_choice, check_range
from timbre_torch.core.filtering import FilterPlan
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import padding_weights, time_mean
from timbre_torch.core.quantity import Quantity
from timbre_torch.core.scales import Array, hz_to_erb
from timbre_torch.core.tiles import map_channels, map_items


class RoughnessOutput(NamedTuple):
    """What Fig. 3 takes from the envelopes."""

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


class _Plan(NamedTuple):
    """The filters of one call."""

    slow: FilterPlan
    fast: FilterPlan
    tuning: Tensor
    all_fast: Tensor


class _Channels(NamedTuple):
    """What is measured in each channel alone. The shapes start with (item, channel)."""

    slow: Tensor
    depth: Tensor
    shape: Tensor
    power: Tensor
    flutter_power: Tensor


class Roughness(FramedLayer):
    """Roughness from the depth, rate, shape and coherence of amplitude modulation (Eq. 9 to 20).

    The stage holds the `ModulationFilterbank` of Fig. 3. It reads in asper when its input comes
    from `ERBletFilterbank` and `HilbertEnvelope` with the square root. Gain does not change it.

    Args:
        sample_rate: Of the envelopes, in hertz.
        center_frequencies: Of the channels, in hertz and rising.
        preset: ``"paper"`` is the equations as printed.
        trainable: Learn the modulation filters, G, H, the exponents and the scale.

    Shape:
        (..., channel, time) to a `RoughnessOutput` at 441 frames a second.

    Example:
        >>> import torch
        >>> roughness = Roughness(4410, center_frequencies=[940.0, 1000.0, 1060.0])
        >>> roughness(torch.rand(3, 4410)).specific.shape
        torch.Size([3, 441])
    """

    channel_weights: Tensor

    def __init__(
        self,
        sample_rate: float,
        *,
        center_frequencies: Tensor | ArrayLike,
        preset: str | Preset = "paper",
        trainable: bool = False,
    ) -> None:
        modulation = ModulationFilterbank(
            check_range("sample_rate", sample_rate, 2000), trainable=trainable
        )
        super().__init__(modulation.grid)
        self.modulation = modulation
        if not isinstance(preset, Preset):
            preset = PRESETS[check_choice("preset", preset, PRESETS)]
        self._first_band, self._adjacent = preset.first_band, preset.neighbours == "adjacent"
        centers = _check_centers(center_frequencies)
        # Each channel counts by the span that it stands for, so that uneven spacing does no harm.
        spans = np.gradient(hz_to_erb(centers))
        self.register_constant("channel_weights", carrier_weight(centers) ** 2 * spans / PAPER_STEP)
        density = round(float(np.clip(2 * PAPER_STEP / np.median(spans), 0.5, 16)), 3)
        self._neighbour_step = 1 if self._adjacent else max(1, round(density))

        self.scale = Quantity.around(
            preset.scale or _eta(preset, density), 100, trainable=trainable
        )
        self.carrier_gain = CarrierCurve(preset.carrier_gain, centers, 30, trainable=trainable)
        self.band_weights = Quantity.around(preset.band_weights, 10, trainable=trainable)
        self.tuning = preset.tuning and ModulationTuning(
            preset.tuning, centers, trainable=trainable
        )
        self.guard = Quantity(preset.guard, 2, 80, trainable=trainable)
        self.depth_exponent = Quantity(preset.depth_exponent, 1, 4, trainable=trainable)
        self.loudness_exponent = Quantity(preset.loudness_exponent, 1, 4, trainable=trainable)
        self.correlation_exponent = Quantity(preset.correlation_exponent, 1, 4, trainable=trainable)

    def forward(self, envelopes: Tensor, lengths: Lengths = None) -> RoughnessOutput:
        batch = as_batch(envelopes, lengths, axes=("channel", "time"))
        if batch.data.shape[1] != len(self.channel_weights):
            raise ValueError(
                f"center_frequencies has {len(self.channel_weights)} channels "
                f"but the input has {batch.data.shape[1]}"
            )
        frames = self.grid.count(batch.lengths)
        valid = padding_weights(batch.data, batch.lengths)
        valid_frames = padding_weights(batch.data[..., : self.grid.count(valid.shape[-1])], frames)
        analyse = partial(self._analyse, self._plan(batch.data))
        specific, flutter, slow = map_items(analyse, batch.data, valid, valid_frames)
        instantaneous = specific.sum(1)
        effective = safe_sqrt(time_mean(instantaneous.square(), frames))
        outputs = specific, instantaneous, effective, flutter, slow
        return RoughnessOutput(*map(batch.unflatten, outputs))

    def _plan(self, like: Tensor) -> _Plan:
        bank, rough = self.modulation._filters(like), slice(self._first_band, None)
        fast = FilterPlan(bank, self.grid, like, rough)
        tuning = self.tuning(fast.frequencies) if self.tuning else like.new_ones(1, 1)
        return _Plan(
            slow=FilterPlan(bank, self.grid, like, slice(2)),
            fast=fast,
            tuning=tuning[None, :, None],
            all_fast=bank.response(fast.frequencies, rough).sum(0),
        )

    def _analyse(
        self, plan: _Plan, envelopes: Tensor, valid: Tensor, valid_frames: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Eq. 18, with the flutter and the slow envelopes."""
        loudest = peak(envelopes, dims=2)
        neighbours = NeighbourCorrelations(valid, self._neighbour_step)
        measure = partial(self._measure, plan, neighbours)
        channels = _Channels(
            *map_channels(measure, envelopes, loudest, plan.tuning, valid, valid_frames)
        )
        weights = (
            self.scale(envelopes)
            * self.channel_weights.to(envelopes.dtype)
            * self.carrier_gain.per_channel(envelopes).squeeze(-1).square()
            * channels.shape.square()
            * safe_power(squared_loudness(channels.power), self.loudness_exponent(envelopes) / 2)
            * self._coherence(*neighbours.below_and_above())
        )
        flutter = channels.flutter_power.sum(-1) / nonzero(channels.power.sum(-1))
        return weights[..., None] * channels.depth, flutter, channels.slow

    def _measure(
        self,
        plan: _Plan,
        neighbours: NeighbourCorrelations,
        envelopes: Tensor,
        loudest: Tensor,
        tuning: Tensor,
        valid: Tensor,
        valid_frames: Tensor,
    ) -> _Channels:
        envelopes = envelopes / loudest
        spectra = plan.slow.spectra(envelopes)
        slow, flutter = (plan.slow.analytic(spectra) * valid_frames[..., None, :]).unbind(-2)
        spectra = spectra * tuning
        band_powers = plan.fast.analytic(spectra, squared_modulus)
        amplitude = (band_powers * self.band_weights(envelopes)[:, None].square()).sum(-2)  # Eq. 11
        depth = squared_depth(amplitude * valid_frames, slow.real, self.guard(envelopes))
        fluctuation = plan.fast.waveform(spectra * plan.all_fast) * valid
        neighbours.add(fluctuation)
        return _Channels(
            slow=slow.real * loudest,
            depth=safe_power(depth, self.depth_exponent(envelopes) / 2),
            shape=shape_factor(fluctuation, valid),
            power=envelopes.square().sum(-1) / valid.sum(-1),
            flutter_power=squared_modulus(flutter).sum(-1) / valid_frames.sum(-1) / 2,
        )

    def _coherence(self, below: Tensor, above: Tensor) -> Tensor:
        """The factor that keeps noise, whose channels fluctuate independently, from being rough."""
        correlation = (below + above) / 2 if self._adjacent else below * above
        return safe_power(correlation.square(), self.correlation_exponent(below) / 2)


@lru_cache(maxsize=16)
def _eta(preset: Preset, filters_per_erb: float) -> float:
    """The constant of Eq. 18, found as in section II-C8."""
    with torch.device("cpu"), torch.no_grad():
        envelopes, centers = reference_envelopes(filters_per_erb)
        unscaled = Roughness(
            ENVELOPE_RATE, center_frequencies=centers, preset=replace(preset, scale=1)
        )
        return 1 / float(unscaled.forward(envelopes).effective)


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
