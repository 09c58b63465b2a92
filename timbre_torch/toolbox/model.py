"""The whole Timbre Toolbox."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.analyser import Analyser, Columns, Track
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_range, suggest
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import zero_padding
from timbre_torch.toolbox import catalogue
from timbre_torch.toolbox.conventions import look_up
from timbre_torch.toolbox.pitch.partials import HarmonicPartials, known_track
from timbre_torch.toolbox.pitch.swipe import HIGHEST_PITCH, LOWEST_PITCH
from timbre_torch.toolbox.recipes import Representations
from timbre_torch.toolbox.representations.envelope import HIGHEST_CUTOFF, TemporalEnvelope
from timbre_torch.toolbox.representations.erb import ERBSpectrogram, GammatoneSpectrogram
from timbre_torch.toolbox.representations.framed_signal import FramedSignal
from timbre_torch.toolbox.representations.stft import STFTSpectrogram

_OUTPUTS = (*catalogue.GLOBAL, *catalogue.TIME_VARYING, catalogue.STRENGTH)


class TimbreToolbox(Analyser):
    """The audio descriptors of Peeters et al. (2011), from all their representations.

    Args:
        sample_rate: Of the waveform, in hertz.
        conventions: ``"paper"`` follows the paper's equations. ``"matlab"`` gives the numbers of
            the MATLAB toolbox of 2016, for all representations but the harmonic one.
        fast_cutoff: In hertz, of the envelope that times the attack, the decay and the tremolo.
            By default 50, or 5 with ``"matlab"``. Keep it below about half the pitch.
        partials: How many partials the harmonic descriptors cover.
        min_frequency: The lowest pitch to look for.
        max_frequency: The highest.
        trainable: Learn the ERB centres, widths and compression, and the envelopes' cut-offs.

    Shape:
        Waveform (..., time) to a dict from ``"representation.descriptor"`` to (...) or
        (..., frame). It also holds ``"harmonic.pitch_strength"``: where that stays below 0.3, the
        harmonic descriptors describe peaks that are no partials. `summary` gives (..., 164).

    Example:
        >>> toolbox = TimbreToolbox(16000)
        >>> out = toolbox(torch.sin(2 * torch.pi * 440 * torch.arange(8000) / 16000))
        >>> out["stft_power.centroid"].median().round(), out["envelope.attack"].shape
        (tensor(440.), torch.Size([]))
    """

    summary_features = catalogue.FEATURES

    def __init__(
        self,
        sample_rate: float,
        *,
        conventions: str = "paper",
        fast_cutoff: float | None = None,
        partials: int = 20,
        min_frequency: float = LOWEST_PITCH,
        max_frequency: float = HIGHEST_PITCH,
        trainable: bool = False,
    ) -> None:
        super().__init__()
        self._settings = look_up(conventions)
        fast_cutoff = self._settings.fast_cutoff if fast_cutoff is None else fast_cutoff
        envelope = partial(
            TemporalEnvelope, sample_rate, conventions=conventions, trainable=trainable
        )
        self.envelope = envelope()
        self.fast_envelope = envelope(
            cutoff=check_range("fast_cutoff", fast_cutoff, 1, HIGHEST_CUTOFF)
        )
        self.signal = FramedSignal(sample_rate, conventions=conventions)
        self.stft = STFTSpectrogram(sample_rate, conventions=conventions)
        self.erb_fft = ERBSpectrogram(sample_rate, conventions=conventions, trainable=trainable)
        self.erb_gammatone = GammatoneSpectrogram(
            sample_rate, conventions=conventions, trainable=trainable
        )
        self.harmonic = HarmonicPartials(
            sample_rate, partials=partials, min_frequency=min_frequency, max_frequency=max_frequency
        )
        self.sample_rate = self.envelope.sample_rate

    def forward(
        self, waveform: Tensor, lengths: Lengths = None, *, f0: Tensor | float | None = None
    ) -> dict[str, Tensor]:
        """A known `f0` takes the place of the pitch tracker; see `HarmonicPartials`."""
        batch = as_batch(waveform, lengths)
        track = None if f0 is None else known_track(f0, batch, self.harmonic.grid)
        descriptors = self._describe(batch.data, batch.lengths, track, names=_OUTPUTS)
        return {name: batch.unflatten(values) for name, values in descriptors.items()}

    def summary(
        self,
        waveform: Tensor,
        lengths: Lengths = None,
        *,
        names: Sequence[str] | None = None,
        f0: Tensor | float | None = None,
    ) -> Tensor:
        """The global descriptors, then the median and interquartile range of each other one.

        With `names`, only those are returned, and what they do not need is not computed.
        """
        names, batch = self._check_names(names), as_batch(waveform, lengths)
        track = None if f0 is None else known_track(f0, batch, self.harmonic.grid)
        table = self._summarise(batch.data, batch.lengths, track, names=names)
        return batch.unflatten(self._with_unused_parameters(table))

    def stage_of(self, name: str) -> FramedLayer:
        """The stage on whose frames a time-varying descriptor lies.

        Its `frame_rate`, `frame_times` and `frame_lengths` describe the descriptor's time axis.
        """
        if name not in catalogue.TIME_VARYING and name != catalogue.STRENGTH:
            hint = suggest(name, catalogue.TIME_VARYING)
            raise ValueError(f"{name!r} is not a time-varying descriptor{hint}")
        return self._stage(name.partition(".")[0])

    def _stage(self, representation: str) -> FramedLayer:
        if representation == "envelope" and not self._settings.rms_is_envelope:
            return self.signal
        stage: FramedLayer = getattr(self, "stft" if "stft" in representation else representation)
        return stage

    @ops.itemwise
    def _describe(
        self, waveform: Tensor, lengths: Tensor | None, f0: Tensor | None, *, names: Sequence[str]
    ) -> dict[str, Tensor]:
        """These entries of `forward`, from only the representations that they need."""
        sound = Representations(self, self._settings, waveform, lengths, f0)
        found = {}
        for representation, wanted in catalogue.by_representation(names).items():
            frames = self._stage(representation).grid.count(lengths)
            for name, values in sound.descriptors(representation, wanted).items():
                if name in wanted:
                    padded = values if values.ndim == 1 else zero_padding(values, frames)
                    found[f"{representation}.{name}"] = padded
        return found

    @ops.itemwise
    def _summarise(
        self,
        waveform: Tensor,
        lengths: Tensor | None,
        f0: Tensor | None = None,
        *,
        names: list[str],
    ) -> Tensor:
        settings, columns = self._settings, Columns(names)
        sound = Representations(self, settings, waveform, lengths, f0)
        needed = [name for name, features in catalogue.SUMMARISED.items() if columns.need(features)]
        for representation, wanted in catalogue.by_representation(needed).items():
            found = sound.descriptors(representation, wanted)
            tracks = [name for name in wanted if found[name].ndim == 2]
            if numbers := [name for name in wanted if name not in tracks]:
                table = torch.stack([found[name] for name in numbers], 1)
                columns.add(catalogue.features_of(representation, numbers), table)
            if tracks:
                values = torch.stack([found[name] for name in tracks], 1)
                frames = self._stage(representation).grid.count(lengths)
                table = ops.median_and_iqr(
                    values, frames, settings.quartile_margin, settings.iqr_scale
                )
                columns.add(catalogue.features_of(representation, tracks), table.flatten(1))
        return columns.table()

    def _tracks(self, waveform: Tensor, lengths: Lengths) -> dict[str, Track]:
        units = {name: feature.unit for name, feature in catalogue.TIME_VARYING.items()}
        return {
            name: Track(values, units.get(name, "1"), self.stage_of(name).grid)
            for name, values in self(waveform, lengths).items()
            if name not in catalogue.GLOBAL
        }
