"""Which descriptors come from which representation."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, cast

from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.remembered import remembered
from timbre_torch.dsp.arithmetic import peak
from timbre_torch.dsp.scales import hz_to_erb
from timbre_torch.toolbox.conventions import Conventions
from timbre_torch.toolbox.descriptors import harmonic, spectral, waveform
from timbre_torch.toolbox.pitch.partials import Partials
from timbre_torch.toolbox.representations.envelope import TemporalEnvelope

if TYPE_CHECKING:
    from timbre_torch.toolbox.model import TimbreToolbox

_OF_AMPLITUDES = (*ops.SHAPE, "decrease", "rolloff", "variation")
_OF_SPECTRA = (*ops.SHAPE, "decrease", "rolloff", "energy", "flatness", "crest", "variation")
_LAGS = tuple(f"autocorrelation_{lag + 1}" for lag in range(ops.LAGS))
# The paper's envelope serves for these. It is too slow for an attack, a quick decay or a tremolo.
_OF_SLOW_ENVELOPE = ("temporal_centroid", "effective_duration")


class Representations:
    """A batch (item, time) on its way through a Toolbox. Each stage runs when first needed.

    Spectra lose what lies below `floor` times their item's highest amplitude.
    """

    def __init__(
        self,
        toolbox: "TimbreToolbox",
        settings: Conventions,
        waveform: Tensor,
        lengths: Tensor | None,
        f0: Tensor | None,
        floor: float = 0,
    ) -> None:
        self.toolbox, self.settings, self.floor = toolbox, settings, floor
        self.waveform, self.lengths, self.f0 = waveform, lengths, f0

    @remembered
    def modulus(self) -> Tensor:
        """What the two envelopes share."""
        return self.toolbox.envelope._modulus(self.waveform, self.lengths)

    @remembered
    def frames(self) -> Tensor:
        return cast(Tensor, self.toolbox.signal(self.waveform, self.lengths))

    @remembered
    def magnitude(self) -> Tensor:
        magnitude: Tensor = self.toolbox.stft(self.waveform, self.lengths)
        floor = self._floor_of(magnitude, 1)
        return magnitude if floor is None else (magnitude - floor).relu()

    @remembered
    def partials(self) -> Partials:
        return cast(Partials, self.toolbox.harmonic(self.waveform, self.lengths, f0=self.f0))

    def _floor_of(self, values: Tensor, power: Tensor | float) -> Tensor | None:
        """For values that grow with this `power` of the amplitude."""
        return self.floor**power * peak(values, dims=2) if self.floor else None

    def descriptors(self, representation: str, wanted: Collection[str]) -> dict[str, Tensor]:
        """The `wanted` ones, (item,) or (item, frame), and those that cost nothing more."""
        toolbox, settings, lengths = self.toolbox, self.settings, self.lengths
        if representation == "envelope":
            return self._of_envelopes(wanted)
        if representation == "signal":
            return _of_signal(wanted, self.frames, toolbox.sample_rate)
        frames = toolbox._stage(representation).grid.count(lengths)
        if representation == "harmonic":
            return _of_partials(self.partials, frames)
        if representation == "stft_magnitude":
            axis, square = toolbox.stft.bins(self.waveform), settings.sums_squares
            return _of_spectrogram(wanted, self.magnitude, axis, frames, settings, square)
        if representation == "stft_power":
            axis = toolbox.stft.bins(self.waveform)
            return _of_spectrogram(wanted, self.magnitude.square(), axis, frames, settings)
        bands = getattr(toolbox, representation)
        centers = bands.centers(self.waveform)
        axis = hz_to_erb(centers) if settings.erb_rate_axis else centers
        values = bands(self.waveform, lengths)
        floor = self._floor_of(values, 2 * bands.exponent(centers))
        return _of_spectrogram(wanted, values, axis, frames, settings, floor=floor)

    def _of_envelopes(self, wanted: Collection[str]) -> dict[str, Tensor]:
        slow, fast = self.toolbox.envelope, self.toolbox.fast_envelope
        found = {}
        for stage, is_slow in ((fast, False), (slow, True)):
            if names := [n for n in wanted if n != "rms" and (n in _OF_SLOW_ENVELOPE) == is_slow]:
                frames = stage.grid.count(self.lengths)
                shape = self.settings.envelope_shape(
                    self._envelope(stage), stage.frame_rate, frames
                )
                found.update({name: getattr(shape, name)()[:, 0] for name in names})
        if "rms" in wanted:
            is_envelope = self.settings.rms_is_envelope
            found["rms"] = self._envelope(slow) if is_envelope else waveform.rms(self.frames)
        return {name: found[name] for name in wanted}

    def _envelope(self, stage: TemporalEnvelope) -> Tensor:
        both = self.toolbox.envelope, self.toolbox.fast_envelope
        is_shared = all(ops.may_bypass(one, TemporalEnvelope) for one in both)
        if is_shared and both[0].grid.period == both[1].grid.period:
            return stage._smooth(self.modulus, stage.grid.count(self.lengths))
        return cast(Tensor, stage(self.waveform, self.lengths))


def _of_signal(wanted: Collection[str], frames: Tensor, sample_rate: float) -> dict[str, Tensor]:
    found = {}
    if any(name in wanted for name in _LAGS):
        found.update(_named(_LAGS, waveform.autocorrelation(frames).unbind(1)))
    if "zero_crossing_rate" in wanted:
        found["zero_crossing_rate"] = waveform.zero_crossing_rate(frames, sample_rate)
    return found


def _of_spectrogram(
    wanted: Collection[str],
    values: Tensor,
    axis: Tensor,
    frames: Tensor | None,
    settings: Conventions,
    square: bool = False,
    floor: Tensor | None = None,
) -> dict[str, Tensor]:
    """With `square`, the energy and the roll-off are those of the squared values."""
    rules = ops.SpectralRules(square, eps=settings.eps, flatness_floor=settings.flatness_floor)
    names = [name for name in _OF_SPECTRA if name in wanted]
    return spectral.describe(names, values, axis, frames, rules, floor)


def _of_partials(partials: Partials, frames: Tensor | None) -> dict[str, Tensor]:
    amplitudes, frequencies, f0, energy, strength, _ = partials
    bands = ("tristimulus_1", "tristimulus_2", "tristimulus_3")
    return {
        **spectral.describe(
            _OF_AMPLITUDES, amplitudes, frequencies, frames, ops.SpectralRules(square=True)
        ),
        "energy": energy,
        "harmonic_energy": harmonic.harmonic_energy(amplitudes),
        "noise_energy": harmonic.noise_energy(amplitudes, energy),
        "noisiness": harmonic.noisiness(amplitudes, energy),
        "f0": f0,
        "inharmonicity": harmonic.inharmonicity(amplitudes, frequencies, f0),
        **_named(bands, harmonic.tristimulus(amplitudes).unbind(1)),
        "deviation": harmonic.deviation(amplitudes),
        "odd_even_ratio": harmonic.odd_even_ratio(amplitudes),
        "pitch_strength": strength,
    }


def _named(names: Sequence[str], values: Sequence[Tensor]) -> dict[str, Tensor]:
    return dict(zip(names, values, strict=True))
