"""A series of equally loud sounds from one to another, in even steps of a distance."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice, pairwise

import torch
from torch import Tensor

from timbre_torch.core.checks import check_audio_rate, check_count, check_flag, check_range
from timbre_torch.distance.model import TimbreDistance
from timbre_torch.psychoacoustics.loudness.matching import LEAST_SONE, MOST_SONE
from timbre_torch.psychoacoustics.loudness.model import Loudness
from timbre_torch.synthesis.morphing.levels import Meter
from timbre_torch.synthesis.morphing.path import MorphPath
from timbre_torch.synthesis.morphing.spacing import Pair, even_chains, unevenness
from timbre_torch.synthesis.morphing.tuning import find_tuning
from timbre_torch.synthesis.running import own_copy, running
from timbre_torch.training.collation import collate

Distance = Callable[[Tensor, Tensor], Tensor | float]

MOST_SOUNDS = 200
_SHORTEST, _LONGEST = 0.02, 30  # seconds
_LOWEST_PITCH = 20  # hertz
_SAME = 1e-6  # of the peak
_MOST_ROUNDS = 16
# The first rounds gain much, so they go on until the steps are well within the tolerance.
_EAGER_ROUNDS, _EAGER_SHARE = 5, 1 / 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Morph:
    """The result of `morph`. Printing it gives a table."""

    waveforms: tuple[Tensor, ...] = field(repr=False)
    """Each is (time,), with a length between those of the ends. `collate` pads them to one."""
    positions: tuple[float, ...]
    """Where each lies on the path, from 0 to 1. Pitch moves in proportion, in semitones."""
    distances: tuple[float, ...]
    """The distance from each sound to the next."""
    sones: tuple[float, ...]
    """The maximum loudness of each sound, in sone."""
    gains: tuple[float, float]
    """The first and the last waveform are the two given sounds times these."""
    pitches: tuple[float | None, float | None]
    """The two given sounds' pitches in hertz, or None for one that has no clear pitch."""
    tolerance: float
    """The largest `unevenness` that counts as reached."""

    @property
    def unevenness(self) -> float:
        """The fraction by which the longest step exceeds the shortest."""
        return unevenness(self.distances)

    @property
    def reached(self) -> bool:
        """Whether the steps are even within the tolerance."""
        return self.unevenness <= self.tolerance

    def __str__(self) -> str:
        lines = ["sound  position   distance     sone"]
        steps = ("", *(f"{distance:.4g}" for distance in self.distances))
        for number, row in enumerate(zip(self.positions, steps, self.sones, strict=True), 1):
            lines.append("{:5} {:9.3f} {:>10} {:8.2f}".format(number, *row))
        lines.append(f"the longest step exceeds the shortest by {100 * self.unevenness:.1f} %")
        return "\n".join(lines)


def morph(
    a: Tensor,
    b: Tensor,
    sample_rate: float,
    *,
    count: int = 7,
    distance: Distance | None = None,
    tolerance: float = 0.15,
    pitches: tuple[float | None, float | None] = (None, None),
    match_loudness: bool = True,
    sone: float | None = None,
    full_scale_db: float | None = None,
    max_peak: float | None = None,
    progress: bool = True,
) -> Morph:
    """Make a series of sounds from one note to another, in even steps of a distance.

    Each sound between them is one note, with a pitch, an envelope and a spectrum between theirs.
    The ends are the two sounds themselves, each times a gain. Steps that stay uneven give a
    `RuntimeWarning`, and the most even series that was found. No gradient passes.

    Args:
        a: The first sound (time,).
        b: The last. It may differ in length and in pitch, or have none.
        sample_rate: The sample rate of both sounds, in hertz.
        count: The number of sounds, with the two ends.
        distance: A `TimbreDistance`, or any function from two waveforms (time,) of any lengths to
            a number. By default, the preset ``"general"``.
        tolerance: The fraction by which the longest step may exceed the shortest.
        pitches: The pitches of `a` and `b` in hertz. One that is None is estimated.
        match_loudness: Give all sounds one maximum loudness, as `match_loudness` does. Otherwise
            the ends keep their levels, and loudness moves from one to the other.
        sone: The matched loudness. By default, the geometric mean of the two sounds'.
        full_scale_db: See `Loudness`.
        max_peak: Turn the whole series down if a sample would pass this. It stays matched.
        progress: Show a bar on a terminal or in a notebook.

    Example:
        >>> time = torch.arange(4000) / 8000
        >>> plucked, held = (time * 220 % 1 - 0.5) * (-8 * time).exp(), (time * 2000).sin()
        >>> result = morph(plucked, held, 8000, count=4)
        >>> len(result.waveforms), result.reached
        (4, True)
    """
    rate = check_audio_rate(sample_rate)
    count = check_count("count", count, 3, MOST_SOUNDS)
    tolerance = check_range("tolerance", tolerance, 0.001, 10)
    ceiling = math.inf if max_peak is None else check_range("max_peak", max_peak, 1e-3)
    _check_sone(sone, check_flag("match_loudness", match_loudness))
    pitches = _check_pitches(pitches, rate)

    with running("morph", _MOST_ROUNDS, 0, progress) as bar, torch.no_grad():
        first = _own_note("a", a, rate)
        ends = {0.0: first, 1.0: _own_note("b", b, rate).to(first)}
        distance = _distance_for(distance, rate, first)
        meter = Meter(Loudness(rate, full_scale_db=full_scale_db).to(first))
        from_sone, to_sone = map(meter.checked, "ab", ends.values())
        if match_loudness:
            from_sone = to_sone = sone or math.sqrt(from_sone * to_sone)
        arrays = [(end / end.abs().max()).cpu().double().numpy() for end in ends.values()]
        if len(arrays[0]) == len(arrays[1]) and abs(arrays[0] - arrays[1]).max() < _SAME:
            raise ValueError("a and b are the same sound, so there is nothing between them")
        tunings = [find_tuning(x, rate, pitch) for x, pitch in zip(arrays, pitches, strict=True)]
        path = MorphPath(arrays, tunings, rate)

        @lru_cache(8 * count)
        def sound_at(position: float) -> Tensor:
            if position in ends and not match_loudness:
                return ends[position]
            sound = ends[position] if position in ends else torch.from_numpy(path(position))
            return meter.at(from_sone * (to_sone / from_sone) ** position, sound.to(first))

        chains = even_chains(lambda pairs: _measure(distance, sound_at, pairs), count)
        for done, chain in enumerate(islice(chains, _MOST_ROUNDS), 1):
            bar.update()
            if unevenness(chain.steps) <= tolerance * (_EAGER_SHARE if done < _EAGER_ROUNDS else 1):
                break
        sounds = meter.within(ceiling, [*map(sound_at, chain.positions)], equal=match_loudness)
        result = Morph(
            waveforms=tuple(sounds),
            positions=chain.positions,
            distances=tuple(distances_along(sounds, distance)),
            sones=tuple(map(meter, sounds)),
            gains=(_gain(ends[0], sounds[0]), _gain(ends[1], sounds[-1])),
            pitches=(tunings[0] and tunings[0].pitch, tunings[1] and tunings[1].pitch),
            tolerance=tolerance,
        )
    if not result.reached:
        warnings.warn(f"the steps stay uneven:\n{result}", RuntimeWarning, stacklevel=2)
    return result


def distances_along(sounds: Sequence[Tensor], distance: Distance) -> list[float]:
    """From each sound to the next."""
    return _measure(distance, lambda at: sounds[int(at)], list(pairwise(range(len(sounds)))))


def _measure(
    distance: Distance, sound_at: Callable[[float], Tensor], pairs: Sequence[Pair]
) -> list[float]:
    if type(distance) is TimbreDistance:  # which can analyse each sound once
        rows = {at: row for row, at in enumerate({at for pair in pairs for at in pair})}
        padded, lengths = collate([*map(sound_at, rows)])
        table = distance.pairwise(padded, lengths_a=lengths).tolist()
        found = [table[rows[left]][rows[right]] for left, right in pairs]
    else:
        found = [float(distance(sound_at(left), sound_at(right))) for left, right in pairs]
    return [check_range("each value of distance", value, 0) for value in found]


def _distance_for(given: Distance | None, rate: float, like: Tensor) -> Distance:
    if given is None:
        return TimbreDistance(rate, preset="general").to(like)
    if not callable(given):
        raise TypeError(f"distance must be a TimbreDistance or a function, got {given!r}")
    if (own := getattr(given, "sample_rate", rate)) != rate:
        raise ValueError(f"sample_rate is {rate:g}, but the distance was built for {own:g}")
    return given


def _own_note(name: str, waveform: Tensor, rate: float) -> Tensor:
    sound = own_copy(name, waveform)
    if sound.ndim != 1:
        raise ValueError(
            f"{name} must be one sound (time,), got shape {tuple(sound.shape)}; mix its channels"
        )
    check_range(f"the length of {name} in seconds", len(sound) / rate, _SHORTEST, _LONGEST)
    if not sound.any():
        raise ValueError(f"{name} is silent")
    return sound


def _check_sone(sone: float | None, match_loudness: bool) -> None:
    if sone is not None:
        check_range("sone", sone, LEAST_SONE, MOST_SONE)
        if not match_loudness:
            raise ValueError("sone sets the matched loudness, so it needs match_loudness=True")


def _check_pitches(pitches: object, rate: float) -> tuple[float | None, float | None]:
    if not isinstance(pitches, tuple | list) or len(pitches) != 2:
        raise ValueError(f"pitches must be two, each in hertz or None, got {pitches!r}")
    first, second = (
        None if pitch is None else check_range("pitches", pitch, _LOWEST_PITCH, rate / 5)
        for pitch in pitches
    )
    return first, second


def _gain(before: Tensor, after: Tensor) -> float:
    return (after.abs().max() / before.abs().max()).item()
