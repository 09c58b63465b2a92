"""The whole auditory model."""

import math
from typing import NamedTuple, cast

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory import summary
from timbre_torch.auditory.erblet import TOP_FREQUENCY, ERBletFilterbank
from timbre_torch.auditory.front_end import AuditoryFrontEnd
from timbre_torch.auditory.inhibition import LateralInhibition
from timbre_torch.auditory.roughness.calibration import ENVELOPE_RATE, REFERENCE_LEVEL
from timbre_torch.auditory.roughness.stage import Roughness, RoughnessOutput, periods_of_whole_steps
from timbre_torch.core.analyser import Columns, Curves, Feature, Track
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_full_scale
from timbre_torch.core.frames import Context
from timbre_torch.core.lengths import lengths_of, padding_weights, time_mean
from timbre_torch.dsp.arithmetic import peak, safe_sqrt, weighted_mean
from timbre_torch.robust.analyser import RobustAnalyser
from timbre_torch.robust.weights import FLOOR_DB, Presence


class AuditoryOutput(NamedTuple):
    """The spectrum, envelope and roughness of a sound, with its overall roughness and flutter.

    Attributes:
        spectrum: (..., channel), in compressed amplitude. The time-averaged spectrum after lateral
            inhibition (Eq. 8).
        envelope: (..., frame), in compressed amplitude. The global temporal envelope (Eq. 21).
        roughness: (..., frame). The instantaneous roughness in asper (Eq. 19).
        effective_roughness: (...), in asper. The root mean square of the roughness (Eq. 20).
        flutter: (...). The fraction of the envelopes' energy that lies in the 10 to 30 Hz band.
    """

    spectrum: Tensor
    envelope: Tensor
    roughness: Tensor
    effective_roughness: Tensor
    flutter: Tensor


class AuditoryModel(AuditoryFrontEnd, RobustAnalyser):
    """The hierarchical model of timbre by Adeli et al. (2016).

    It describes a sound by its average spectrum, its temporal envelope and its roughness. The
    default roughness is our own fit to listeners; ``preset="paper"`` gives the paper's.

    The spectrum and the envelope grow with the square root of the gain. The other outputs, and the
    117 features of `summary`, do not depend on gain unless `full_scale_db` is given.

    Args:
        sample_rate: Of the waveform, in hertz.
        preset: The model of roughness, ``"listeners"`` or ``"paper"``. Nothing else depends on it.
        full_scale_db: The level in dB SPL of a waveform whose RMS is 1; 94 for pascals. With it,
            roughness follows the true level, and with ``"listeners"`` the `context` is finite.
            Without it, roughness is that of the sound played at 60 dB SPL.
        filters_per_erb: The number of filters in each ERB; see `ERBletFilterbank`.
        min_frequency: The lower limit of the centre frequencies, in hertz.
        max_frequency: Their upper limit. They also stop at the Nyquist frequency.
        trainable: Learn the physical quantities of every stage.

    Shape:
        Waveform (..., time) to an `AuditoryOutput`, with 441 frames a second. There are 84
        channels from 44.1 kHz up, and fewer at lower rates.

    Example:
        >>> out = AuditoryModel(44100)(torch.randn(2, 44100))
        >>> out.spectrum.shape, out.roughness.shape
        (torch.Size([2, 84]), torch.Size([2, 441]))
    """

    summary_features = summary.FEATURES
    _whole_item_outputs = ("spectrum", "effective_roughness", "flutter")
    band_averaging: Tensor
    _frame_features = (
        Feature("envelope", "√amplitude", "Global temporal envelope"),
        Feature("roughness", "asper", "Instantaneous roughness"),
    )

    def __init__(
        self,
        sample_rate: float,
        *,
        preset: str = "listeners",
        full_scale_db: float | None = None,
        filters_per_erb: float = 2,
        min_frequency: float = 20,
        max_frequency: float = TOP_FREQUENCY,
        trainable: bool = False,
    ) -> None:
        filterbank = ERBletFilterbank(
            sample_rate,
            frame_rate=ENVELOPE_RATE,
            filters_per_erb=filters_per_erb,
            min_frequency=min_frequency,
            max_frequency=max_frequency,
            trainable=trainable,
        )
        centers = filterbank.centers.initial_value
        roughness = Roughness(
            ENVELOPE_RATE, center_frequencies=centers, preset=preset, trainable=trainable
        )
        # Where roughness needs the whole item, so may the envelopes' floor.
        is_local = math.isfinite(roughness._context(check_full_scale(full_scale_db)).after)
        reach = ops.EDGE_BLOCK if is_local else math.inf
        super().__init__(
            filterbank, roughness.grid.hop, exponent=0.5, trainable=trainable, reach=reach
        )
        self.inhibition = LateralInhibition(
            responses=filterbank._initial_gains(), trainable=trainable
        )
        self.roughness = roughness
        self.full_scale_db = check_full_scale(full_scale_db)
        self.register_constant("band_averaging", summary.band_averaging(centers))

    @property
    def context(self) -> Context:
        """Finite only with `full_scale_db` and ``preset="listeners"``."""
        return Context.chain(self.envelope.context, self.roughness._context(self.full_scale_db))

    @property
    def _shift_periods(self) -> int:
        return periods_of_whole_steps(self.grid)

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> AuditoryOutput:
        batch = as_batch(waveform, lengths)
        return AuditoryOutput(*map(batch.unflatten, self._analyse(batch.data, batch.lengths)))

    @ops.itemwise
    def _analyse(self, waveform: Tensor, lengths: Tensor | None) -> AuditoryOutput:
        envelopes = self.envelopes(waveform, lengths)
        spectrum = self._spectrum(envelopes, self.filterbank.grid.count(lengths))
        modulation = self._modulation(waveform, envelopes, lengths)
        return AuditoryOutput(
            spectrum=spectrum,
            envelope=_global_envelope(modulation.slow),
            roughness=modulation.instantaneous,
            effective_roughness=modulation.effective,
            flutter=modulation.flutter,
        )

    def _spectrum(self, envelopes: Tensor, samples: Tensor | None) -> Tensor:
        """Eq. 8."""
        if not ops.may_bypass(self.inhibition, LateralInhibition):
            return time_mean(self.inhibition(envelopes), samples)
        total = ops.inhibited_total(envelopes, self.inhibition._weights(envelopes))
        return total / lengths_of(envelopes, samples)[:, None]

    def _modulation(
        self, waveform: Tensor, envelopes: Tensor, lengths: Tensor | None
    ) -> RoughnessOutput:
        level: dict[str, Tensor | float]
        if self.full_scale_db is None:
            level = {"level_db": REFERENCE_LEVEL}
        elif getattr(self.roughness, "_follows_level", False):
            level = {"full_scale_db": self.full_scale_db}
        else:
            active = ops.active_level(waveform, lengths, self.sample_rate)
            level = {"level_db": self.full_scale_db + active}
        envelope_lengths = self.filterbank.grid.count(lengths)
        return cast(RoughnessOutput, self.roughness(envelopes, envelope_lengths, **level))

    @ops.itemwise
    def _summarise(
        self, waveform: Tensor, lengths: Tensor | None, *, names: list[str], robust: bool = False
    ) -> Tensor:
        columns, envelopes = Columns(names), self.envelopes(waveform, lengths)
        presence = Presence.of(waveform, lengths, self.sample_rate) if robust else None
        if columns.need(summary.OF_SPECTRUM):
            spectrum, flux = self._spectrum_and_flux(envelopes, lengths, presence)
            centers = self.filterbank.centers(waveform)
            columns.add(summary.BANDS, summary.spectral_bands(spectrum, self.band_averaging))
            columns.add(summary.SPECTRAL_SHAPE, summary.spectral_shape(spectrum, centers))
            columns.add(summary.FLUX, flux)
        if columns.need(summary.OF_MODULATION):
            modulation = self._modulation(waveform, envelopes, lengths)
            envelope, rate = _global_envelope(modulation.slow), self.frame_rate
            frames, roughness = self.grid.count(lengths_of(waveform, lengths)), modulation.effective
            if presence is not None:
                weights = presence.weights(rate, envelope.shape[-1])
                roughness = safe_sqrt(weighted_mean(modulation.instantaneous.square(), weights))[
                    :, 0
                ]
            columns.add(summary.ONSET_AND_OFFSET, summary.onset_and_offset(envelope, frames, rate))
            columns.add(
                summary.TEMPORAL_SHAPE, summary.temporal_shape(envelope, frames, rate, robust)
            )
            columns.add(summary.MODULATION, torch.stack([roughness, modulation.flutter], -1))
        return columns.table()

    def _spectrum_and_flux(
        self, envelopes: Tensor, lengths: Tensor | None, presence: Presence | None
    ) -> tuple[Tensor, Tensor]:
        grid, samples = self.filterbank.grid, self.filterbank.grid.count(lengths)
        if presence is None:
            inhibited = self.inhibition(envelopes)
            frames = ops.hann_average(inhibited, summary.FLUX_HOP)
            valid = padding_weights(
                frames, None if samples is None else (samples - 1) // summary.FLUX_HOP + 1
            )
            return time_mean(inhibited, samples), summary.spectral_flux(frames, valid)
        # Inhibition leaves a comb, which tells more of the pitch than of the instrument.
        frames = ops.hann_average(envelopes, summary.FLUX_HOP)
        frames = (frames / peak(frames, dims=2) - 10 ** (-FLOOR_DB / 40)).relu()
        weights = presence.weights(grid.frame_rate / summary.FLUX_HOP, frames.shape[-1])[:, None]
        spectrum = summary.with_skirts((frames * weights).sum(-1), self.filterbank.centers(frames))
        return spectrum, summary.spectral_flux(self.inhibition(frames), weights)

    def _curves(self, waveform: Tensor, lengths: Tensor | None, names: list[str]) -> list[Curves]:
        modulation = self._modulation(waveform, self.envelopes(waveform, lengths), lengths)
        values = torch.stack([_global_envelope(modulation.slow), modulation.instantaneous], 1)
        return [Curves(("envelope", "roughness"), values, self.grid)]

    def _tracks(self, waveform: Tensor, lengths: Lengths) -> dict[str, Track]:
        output = self(waveform, lengths)
        return {
            "envelope": Track(output.envelope, "√amplitude", self.grid),
            "roughness": Track(output.roughness, "asper", self.grid),
        }


def _global_envelope(slow: Tensor) -> Tensor:
    """Eq. 21."""
    loudest = peak(slow.abs(), dims=2)
    return safe_sqrt((slow / loudest).square().sum(1)) * loudest[:, 0]
