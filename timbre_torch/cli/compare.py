"""``timbre-torch compare``."""

import argparse
from typing import TYPE_CHECKING, NamedTuple

from timbre_torch.cli.outcome import say
from timbre_torch.cli.sound_formats import (
    add_channels_option,
    add_full_scale_option,
    add_track_option,
)
from timbre_torch.cli.status import Status
from timbre_torch.corpus.problems import AudioFileError

if TYPE_CHECKING:
    from torch import Tensor

    from timbre_torch.distance.presets import AnyProfiler, AnyProfiles, Preset

_SAMPLE_RATE = 44100  # that of the sounds to which the weights were fitted
_AT_EQUAL_LOUDNESS = ("sharpness", "fluctuation_strength", "dissonance")
_LEAST_PRINTED = 0.0005
# So much of a difference must lie on one side before it is given a direction.
_ONE_SIDED = 0.8


class _Sound(NamedTuple):
    waveform: "Tensor"
    profiles: "AnyProfiles"


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "compare",
        help="print how far apart two sounds are in timbre, and in what",
        description="Print the timbre distance between two files, and its components from the "
        "largest down. Level does not count. Two instruments are typically 1 apart.",
        epilog="The exit status is 1 if a file cannot be read, and 2 for a bad option or "
        "bad weights.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    parser.add_argument("a", metavar="A", help="an audio file")
    parser.add_argument("b", metavar="B", help="another, of any length and sample rate")
    parser.add_argument(
        "--preset",
        choices=("general", "orchestral"),
        help="general is for any sound, and orchestral for instruments' ordinary notes "
        "(default: that of --weights, or else orchestral)",
    )
    parser.add_argument(
        "--weights",
        metavar="FILE",
        help="a file from TimbreDistance.save_weights (default: the preset's)",
    )
    parser.add_argument(
        "--match-loudness",
        action="store_true",
        help="also print the gains that make the sounds equally loud, and their sharpness, "
        "fluctuation strength and dissonance at that loudness",
    )
    parser.add_argument(
        "--sone",
        type=float,
        help="match them at this loudness (default: the geometric mean of their own)",
    )
    add_full_scale_option(parser)
    add_channels_option(parser, "channel by channel")
    add_track_option(parser)


def run(options: argparse.Namespace) -> Status:
    from timbre_torch.core.checks import check_full_scale, check_range
    from timbre_torch.distance.model import gaps, weigh
    from timbre_torch.distance.presets import PRESETS
    from timbre_torch.distance.weights import resolve_weights
    from timbre_torch.psychoacoustics.loudness.matching import LEAST_SONE, MOST_SONE

    check_full_scale(options.full_scale_db)
    if options.sone is not None:
        check_range("--sone", options.sone, LEAST_SONE, MOST_SONE)
    name, weights = resolve_weights(options.weights, options.preset)
    preset = PRESETS[name]
    profiler = preset.profiler(_SAMPLE_RATE)
    try:
        first, second = _read(options.a, profiler, options), _read(options.b, profiler, options)
    except AudioFileError as error:
        say(f"timbre-torch: error: {error}")
        return Status.FAILURE
    if len(first) != len(second) and min(len(first), len(second)) > 1:
        raise ValueError(
            f"A has {len(first)} channels and B has {len(second)}; "
            "use --channels mix, or the number of one"
        )
    count = max(len(first), len(second))
    for channel in range(count):
        if count > 1:
            print("\n" * (channel > 0) + f"channel {channel + 1}")
        a, b = first[channel % len(first)], second[channel % len(second)]
        _print_parts(weigh(gaps(a.profiles, b.profiles), weights), a.profiles, b.profiles, preset)
        if options.match_loudness or options.sone is not None:
            _print_matched([a.waveform, b.waveform], options)
    return Status.SUCCESS


def _read(path: str, profiler: "AnyProfiler", options: argparse.Namespace) -> list[_Sound]:
    """One for each channel that is compared."""
    import torch

    from timbre_torch.cli.sound_files import check_finite, read_sound

    channels, _ = read_sound(path, options, _SAMPLE_RATE)
    for number, waveform in enumerate(channels, 1):
        if not waveform.any():
            say(f"warning: {f'channel {number} of ' * (len(channels) > 1)}{path} is silent")
    profiles = list(map(profiler, channels))
    check_finite(torch.cat([part.flatten() for one in profiles for part in one]), channels, path)
    return list(map(_Sound, channels, profiles))


def _print_matched(sounds: list["Tensor"], options: argparse.Namespace) -> None:
    import torch

    from timbre_torch.psychoacoustics.loudness.matching import LEAST_SONE, match_loudness
    from timbre_torch.psychoacoustics.model import Psychoacoustics

    level, lengths = options.full_scale_db, [len(sound) for sound in sounds]
    model = Psychoacoustics(_SAMPLE_RATE, full_scale_db=level)
    pair = torch.nn.utils.rnn.pad_sequence(sounds, batch_first=True)
    with torch.no_grad():
        own = model.summary(pair, lengths, names=["loudness_max"])[:, 0]
        if not (own.isfinite() & pair.any(-1) & (own >= LEAST_SONE * (not options.sone))).all():
            say("warning: loudness is not matched, since a sound is inaudible or overflows")
            return
        matched = match_loudness(
            pair, _SAMPLE_RATE, lengths, sone=options.sone, full_scale_db=level
        )
        values = model.summary(matched, lengths, names=["loudness_max", *_AT_EQUAL_LOUDNESS]).T
    gains = 20 * (matched.abs().amax(-1) / pair.abs().amax(-1)).log10()
    units = {feature.name: feature.unit for feature in model.summary_features}
    print(f"\n{f'at {values[0].mean():.3g} sone':20}  {'A':>8}  {'B':>8}")
    rows = [("loudness before", own, "sone"), ("gain", gains, "dB")]
    for name, row in zip(_AT_EQUAL_LOUDNESS, values[1:], strict=True):
        rows.append((name.replace("_", " "), row, units[name].removeprefix("1")))
    for label, (a, b), unit in rows:
        print(f"{label:20}  {a:8.3f}  {b:8.3f}  {unit}".rstrip())


def _print_parts(
    parts: dict[str, "Tensor"], a: "AnyProfiles", b: "AnyProfiles", preset: "Preset"
) -> None:
    from timbre_torch.distance.model import total

    whole = total(parts)
    print(f"distance {whole:.3f}")
    if whole < _LEAST_PRINTED:
        return
    print(f"\n{'component':11}  distance  share  what differs")
    for name, part in sorted(parts.items(), key=lambda item: -float(item[1])):
        if part >= _LEAST_PRINTED:
            difference = getattr(a, name) - getattr(b, name)
            meaning = preset.meanings[name] + _direction(preset.directions.get(name), difference)
            print(f"{name:11}  {part:8.3f}  {(part / whole) ** 2:5.0%}  {meaning}")


def _direction(quality: str | None, difference: "Tensor") -> str:
    if quality is None or difference.sum().abs() < _ONE_SIDED * difference.abs().sum():
        return ""
    return f": {'A' if difference.sum() > 0 else 'B'} {quality}"
