"""The stretch of a file that a report shows, and its main descriptors."""

import warnings
from collections.abc import Sequence
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.cli.sound_files import check_finite
from timbre_torch.corpus.audio.segments import Cutting, Segment, cut_segments, resample
from timbre_torch.corpus.problems import AudioFileError, Span, printable
from timbre_torch.corpus.settings import DEFAULT_SAMPLE_RATE
from timbre_torch.features import TimbreFeatures
from timbre_torch.toolbox.pitch.partials import CLEAR_PITCH

SAMPLE_RATE = int(DEFAULT_SAMPLE_RATE)  # so that the values are those of `extract`
_PEEK = 0.005  # seconds
_OF_ANY_SOUND = {
    "toolbox.stft_power.centroid.median": "Spectral centroid",
    "toolbox.stft_power.spread.median": "Spectral spread",
    "toolbox.envelope.attack": "Attack",
    "toolbox.envelope.effective_duration": "Effective duration",
    "auditory.effective_roughness": "Roughness",
    "auditory.flutter": "Flutter",
    "tract.pulsality": "Pulsality (ln share)",
    "tract.tonality": "Tonality (ln share)",
    "tract.noisiness": "Noisiness (ln share)",
    "psychoacoustic.loudness_max": "Highest loudness",
    "psychoacoustic.loudness_n5": "Loudness N5",
    "psychoacoustic.sharpness": "Sharpness",
    "psychoacoustic.fluctuation_strength": "Fluctuation strength",
    "psychoacoustic.dissonance": "Dissonance",
}
_OF_A_PITCHED_SOUND = {
    "toolbox.harmonic.f0.median": "Pitch",
    "toolbox.harmonic.inharmonicity.median": "Inharmonicity",
    "toolbox.harmonic.odd_even_ratio.median": "Odd-to-even ratio",
}


class Contents(NamedTuple):
    """What a report shows of each sound."""

    sets: tuple[str, ...]
    full_scale_db: float | None


class Reading(NamedTuple):
    label: str
    value: str
    """With its unit."""
    name: str
    meaning: str


class Excerpt(NamedTuple):
    path: str
    sound: Tensor
    start: float
    goes_on: bool
    readings: list[Reading]
    channel: int | None
    """None for the mix."""
    contents: Contents
    short_path: str | None = None

    @property
    def name(self) -> str:
        return self._named(self.path)

    @property
    def short_name(self) -> str:
        return self._named(self.short_path or self.path)

    def _named(self, path: str) -> str:
        return printable(path) + (f", channel {self.channel}" if self.channel else "")

    @property
    def extent(self) -> str:
        duration = len(self.sound) / SAMPLE_RATE
        whole = f"{duration:.3f} s" + ("" if self.sound.any() else " of silence")
        if self.start == 0 and not self.goes_on:
            return whole
        return f"{whole}, from {self.start:g} s to {self.start + duration:g} s of the file"


def short_paths(paths: Sequence[str]) -> dict[str, str]:
    """Each path without the folders that all share."""
    parts = [Path(path).parts for path in paths]
    levels = zip(*(one[:-1] for one in parts), strict=False)
    shared = len(list(takewhile(lambda folders: len(set(folders)) == 1, levels)))
    return {path: str(Path(*one[shared:])) for path, one in zip(paths, parts, strict=True)}


def read(
    path: str, start: float, end: float, cutting: Cutting, contents: Contents
) -> list[Excerpt]:
    """One for each chosen channel."""
    # The second span tells whether more follows. Its warnings are those about the whole file,
    # without the one that the recording ends early.
    shown, beyond = 0, 1
    segments = {}
    spans = [Span(start, end), Span(end, end + _PEEK)]
    for result in cut_segments(path, spans, cutting, SAMPLE_RATE, "choose an earlier --end"):
        if isinstance(result, Segment):
            segments[result.span] = result
        elif result.span == shown and result.is_failure:
            raise AudioFileError(path, result.cause)
        elif result.span == beyond and not result.is_failure:
            warnings.warn(f"{path}: {result.cause}", stacklevel=2)
    samples = resample(segments[shown].samples, segments[shown].rate, SAMPLE_RATE)
    sounds = torch.from_numpy(samples).T.contiguous()
    only = cutting.channels if isinstance(cutting.channels, int) else None
    numbers = range(1, len(sounds) + 1) if len(sounds) > 1 else [only]
    return [
        Excerpt(
            path,
            sound,
            start,
            beyond in segments,
            _readings(sound, path, contents),
            number,
            contents,
        )
        for sound, number in zip(sounds, numbers, strict=True)
    ]


@cache
def _features(names: tuple[str, ...], full_scale_db: float | None) -> TimbreFeatures:
    return TimbreFeatures(SAMPLE_RATE, features=names, full_scale_db=full_scale_db)


@torch.no_grad()
def _readings(sound: Tensor, path: str, contents: Contents) -> list[Reading]:
    labels = {
        name: label
        for name, label in (_OF_ANY_SOUND | _OF_A_PITCHED_SOUND).items()
        if name.partition(".")[0] in contents.sets
    }
    if not labels:
        check_finite(sound.square().sum(), sound, path)
        return []
    model = _features(tuple(labels), contents.full_scale_db)
    check_finite(values := model(sound), sound, path)
    numbers = dict(zip(model.names, values.tolist(), strict=True))
    descriptions = {feature.name: feature for feature in model.descriptions}
    is_pitched = False
    if "toolbox" in contents.sets:
        strength = model.get_submodule("analysers.toolbox.harmonic.pitch")(sound).strength
        # The values are medians over time, so most frames must have a pitch.
        is_pitched = strength.median() >= CLEAR_PITCH
    readings = []
    for name, label in labels.items():
        (_, unit, meaning), number = descriptions[name], numbers[name]
        value = f"{number:.0f}" if abs(number) >= 1000 else f"{number:.3g}"
        if name in _OF_A_PITCHED_SOUND and not is_pitched:
            value = "no clear pitch"
        elif unit != "1":
            value += f" {unit}"
        readings.append(Reading(label, value, name, meaning))
    return readings
