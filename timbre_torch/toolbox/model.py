"""The whole Timbre Toolbox."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import torch
from torch import Tensor

from timbre_torch.core.analyser import Analyser, FeatureGroup, collect, once
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_range, suggest
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import zero_padding
from timbre_torch.dsp.scales import hz_to_erb
from timbre_torch.ops.running.tiles import map_groups
from timbre_torch.toolbox import catalogue, recipes
from timbre_torch.toolbox.conventions import look_up
from timbre_torch.toolbox.descriptors.statistics import median_and_iqr
from timbre_torch.toolbox.descriptors.temporal import EnvelopeShape
from timbre_torch.toolbox.descriptors.waveform import rms
from timbre_torch.toolbox.pitch.partials import HarmonicPartials
from timbre_torch.toolbox.pitch.swipe import HIGHEST_PITCH, LOWEST_PITCH
from timbre_torch.toolbox.representations.envelope import HIGHEST_CUTOFF, TemporalEnvelope
from timbre_torch.toolbox.representations.erb import ERBBands, ERBSpectrogram, GammatoneSpectrogram
from timbre_torch.toolbox.representations.framed_signal import FramedSignal
from timbre_torch.toolbox.representations.stft import STFTSpectrogram

_Compute = Callable[[], Sequence[Tensor]]
_STRENGTH = "harmonic.pitch_strength"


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
        track = None if f0 is None else self.harmonic._known_track(f0, batch)

        def describe(part: Tensor, lengths: Tensor | None, f0: Tensor | None) -> tuple[Tensor, ...]:
            return tuple(
                zero_padding(values, self._frames(name, lengths))
                for names, compute in self._recipes(part, lengths, f0)
                for name, values in zip(names, compute(), strict=True)
            )

        names = [name for names, _ in self._recipes(batch.data, None, None) for name in names]
        descriptors = map_groups(describe, batch.data, batch.lengths, track)
        return dict(zip(names, map(batch.unflatten, descriptors), strict=True))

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
        if f0 is None:
            return super().summary(waveform, lengths, names=names)
        wanted, batch = self._check_names(names), as_batch(waveform, lengths)
        track = self.harmonic._known_track(f0, batch)
        return batch.unflatten(
            collect(self._feature_groups(batch.data, batch.lengths, track), wanted)
        )

    def stage_of(self, name: str) -> FramedLayer:
        """The stage on whose frames a time-varying descriptor lies.

        Its `frame_rate`, `frame_times` and `frame_lengths` describe the descriptor's time axis.
        """
        if name not in catalogue.TIME_VARYING and name != _STRENGTH:
            hint = suggest(name, catalogue.TIME_VARYING)
            raise ValueError(f"{name!r} is not a time-varying descriptor{hint}")
        return {
            "envelope": self.envelope if self._settings.rms_is_envelope else self.signal,
            "signal": self.signal,
            "stft_magnitude": self.stft,
            "stft_power": self.stft,
            "erb_fft": self.erb_fft,
            "erb_gammatone": self.erb_gammatone,
            "harmonic": self.harmonic,
        }[name.partition(".")[0]]

    def _descriptor(self, waveform: Tensor, name: str) -> Tensor:
        """One entry of `forward` for one sound, without computing the others."""
        recipes = self._recipes(waveform[None], None, None)
        names, compute = next(recipe for recipe in recipes if name in recipe[0])
        return compute()[names.index(name)][0]

    def _frames(self, name: str, lengths: Tensor | None) -> Tensor | None:
        return None if name in catalogue.GLOBAL else self.stage_of(name).grid.count(lengths)

    def _recipes(
        self, waveform: Tensor, lengths: Tensor | None, f0: Tensor | None
    ) -> Iterator[tuple[list[str], _Compute]]:
        settings = self._settings
        envelope_frames = self.envelope.grid.count(lengths)
        modulus = once(lambda: self.envelope._modulus(waveform, lengths))
        slow = once(lambda: self.envelope._smooth(modulus(), envelope_frames))
        fast = once(lambda: self.fast_envelope._smooth(modulus(), envelope_frames))
        frames = once(lambda: self.signal(waveform, lengths))
        magnitude = once(lambda: self.stft(waveform, lengths))
        power = once(lambda: magnitude().square())
        partials = once(lambda: self.harmonic(waveform, lengths, f0=f0))

        def shape(envelope: recipes.Lazy) -> Callable[[], EnvelopeShape]:
            rate = self.envelope.frame_rate
            return once(lambda: settings.envelope_shape(envelope(), rate, envelope_frames))

        def of_stft(values: recipes.Lazy, square: bool) -> recipes.Recipes:
            axis, count = partial(self.stft.bins, waveform), self.stft.grid.count(lengths)
            return recipes.of_spectrogram(values, axis, square, count, settings)

        def of_bands(stage: ERBBands) -> recipes.Recipes:
            def axis() -> Tensor:
                centers: Tensor = stage.centers(waveform)
                return hz_to_erb(centers) if settings.erb_rate_axis else centers

            values = once(lambda: stage(waveform, lengths))
            return recipes.of_spectrogram(values, axis, False, stage.grid.count(lengths), settings)

        by_representation = {
            "envelope": {
                **recipes.of_envelopes(shape(slow), shape(fast)),
                "rms": lambda: [slow() if settings.rms_is_envelope else rms(frames())],
            },
            "signal": recipes.of_signal(frames, self.sample_rate),
            "stft_magnitude": of_stft(magnitude, square=settings.sums_squares),
            "stft_power": of_stft(power, square=False),
            "erb_fft": of_bands(self.erb_fft),
            "erb_gammatone": of_bands(self.erb_gammatone),
            "harmonic": recipes.of_partials(partials, self.harmonic.grid.count(lengths)),
        }
        for representation, known in by_representation.items():
            for names, compute in known.items():
                yield [f"{representation}.{name}" for name in names.split()], compute

    def _feature_groups(
        self, waveform: Tensor, lengths: Tensor | None, f0: Tensor | None = None
    ) -> Sequence[FeatureGroup]:
        margin, scale = self._settings.quartile_margin, self._settings.iqr_scale

        def summarise(name: str, compute: _Compute) -> Tensor:
            values = torch.stack(list(compute()), 1)
            if name in catalogue.GLOBAL:
                return values
            return median_and_iqr(values, self._frames(name, lengths), margin, scale).flatten(1)

        return [
            (
                [feature for name in names for feature in catalogue.summarised(name)],
                partial(summarise, names[0], compute),
            )
            for names, compute in self._recipes(waveform, lengths, f0)
            if names != [_STRENGTH]
        ]
