"""The whole Timbre Toolbox."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.analyser import Curves, Track
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_flag, check_full_scale, check_range, suggest
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import zero_padding
from timbre_torch.robust.analyser import RobustAnalyser, sound_in
from timbre_torch.robust.weights import FLOOR_DB, Presence
from timbre_torch.toolbox import catalogue
from timbre_torch.toolbox.conventions import for_recordings, look_up
from timbre_torch.toolbox.pitch.partials import HarmonicPartials, known_track
from timbre_torch.toolbox.pitch.swipe import HIGHEST_PITCH, LOWEST_PITCH
from timbre_torch.toolbox.recipes import Representations
from timbre_torch.toolbox.representations.envelope import HIGHEST_CUTOFF, TemporalEnvelope
from timbre_torch.toolbox.representations.erb import ERBSpectrogram, GammatoneSpectrogram
from timbre_torch.toolbox.representations.framed_signal import FramedSignal
from timbre_torch.toolbox.representations.stft import STFTSpectrogram
from timbre_torch.toolbox.summary import summarise

_OUTPUTS = (*catalogue.GLOBAL, *catalogue.TIME_VARYING, catalogue.STRENGTH)


class TimbreToolbox(RobustAnalyser):
    """The audio descriptors of Peeters et al. (2011), from all their representations.

    Args:
        sample_rate: Of the waveform, in hertz.
        conventions: ``"paper"`` follows the paper's equations. ``"matlab"`` gives the numbers of
            the MATLAB toolbox of 2016, for all representations but the harmonic one.
        fast_cutoff: In hertz, of the envelope that times the attack, the decay and the tremolo.
            By default 50, or 5 with ``"matlab"``. Keep it below about half the pitch.
        partials: How many partials the harmonic descriptors cover.
        min_frequency: The lowest pitch to look for.
        max_frequency: The highest pitch to look for.
        full_scale_db: The level in dB SPL of a waveform whose RMS is 1. With it, a robust summary
            gives amplitudes in pascals, and without it relative to the sound's loudest moment.
        trainable: Learn the ERB centres, widths and compression, and the envelopes' cut-offs.

    Shape:
        Waveform (..., time) to a dict from ``"representation.descriptor"`` to (...) or
        (..., frame). It also holds ``"harmonic.pitch_strength"``: where that stays below 0.3, the
        harmonic descriptors are meaningless. `summary` gives (..., 164).

    Example:
        >>> toolbox = TimbreToolbox(16000)
        >>> out = toolbox(torch.sin(2 * torch.pi * 440 * torch.arange(8000) / 16000))
        >>> out["stft_power.centroid"].median().round(), out["envelope.attack"].shape
        (tensor(440.), torch.Size([]))
    """

    summary_features = catalogue.FEATURES
    _further_features = catalogue.FURTHER_FEATURES
    full_scale_db: float | None = None
    _frame_features = catalogue.FRAME_FEATURES

    def __init__(
        self,
        sample_rate: float,
        *,
        conventions: str = "paper",
        fast_cutoff: float | None = None,
        partials: int = 20,
        min_frequency: float = LOWEST_PITCH,
        max_frequency: float = HIGHEST_PITCH,
        full_scale_db: float | None = None,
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
        self.full_scale_db = check_full_scale(full_scale_db)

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
        robust: bool = False,
    ) -> Tensor:
        """The global descriptors, then the median and interquartile range of each other one.

        With `names`, only those are returned, and what they do not need is not computed. They may
        also ask for a descriptor's ``mean``, ``std``, ``min`` and ``max``, and for the vibrato.
        With `robust`, they describe the sound itself: the silence round it, faint noise and gain
        do not count. Frames then start at the sound's onset, so `f0` must be one for each sound.
        """
        names, batch = self._check_names(names), as_batch(waveform, lengths)
        if check_flag("robust", robust):
            if isinstance(f0, Tensor) and f0.shape not in ((), batch.leading):
                raise ValueError(
                    f"with robust, f0 must be one number or have shape {tuple(batch.leading)}, "
                    f"one a sound; got {tuple(f0.shape)}"
                )
            batch = sound_in(waveform, lengths, self.sample_rate)
        track = None if f0 is None else known_track(f0, batch, self.harmonic.grid)
        table = self._summarise(batch.data, batch.lengths, track, names=names, robust=robust)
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
        robust: bool = False,
    ) -> Tensor:
        if not robust:
            sound = Representations(self, self._settings, waveform, lengths, f0)
            return summarise(sound, names, None)
        presence = Presence.of(waveform, lengths, self.sample_rate)
        if self.full_scale_db is None:
            waveform = waveform / presence.amplitude
        else:
            waveform = waveform * 10 ** ((self.full_scale_db - ops.PASCAL_DB) / 20)
        settings, floor = for_recordings(self._settings), 10 ** (-FLOOR_DB / 20)
        sound = Representations(self, settings, waveform, lengths, f0, floor)
        return summarise(sound, names, presence)

    def _curves(self, waveform: Tensor, lengths: Tensor | None, names: list[str]) -> list[Curves]:
        found, curves = self._describe(waveform, lengths, None, names=names), []
        if (pitch := "harmonic.f0") in names:
            curves.append(Curves([pitch], found[pitch][:, None], self.harmonic.grid, is_pitch=True))
        others = catalogue.by_representation(name for name in names if name != pitch)
        for representation, descriptors in others.items():
            own, stage = [f"{representation}.{x}" for x in descriptors], self._stage(representation)
            values = torch.stack([found[name] for name in own], 1)
            delay = self.signal._delay if stage is self.signal else 0
            curves.append(Curves(own, values, stage.grid, delay=delay))
        return curves

    def _tracks(self, waveform: Tensor, lengths: Lengths) -> dict[str, Track]:
        units = {name: feature.unit for name, feature in catalogue.TIME_VARYING.items()}
        return {
            name: Track(values, units.get(name, "1"), self.stage_of(name).grid)
            for name, values in self(waveform, lengths).items()
            if name not in catalogue.GLOBAL
        }
