"""``timbre-torch morph``."""

import argparse
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from timbre_torch.cli.outcome import say
from timbre_torch.cli.status import Status
from timbre_torch.cli.stimuli.options import COUNT, add_series_options

if TYPE_CHECKING:
    from timbre_torch.cli.stimuli.folder import Cell
    from timbre_torch.synthesis.morphing.steps import Morph

_NEARLY = 0.998  # of the ceiling: a series that was turned down peaks above it


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "morph",
        help="write a series of sounds from one note to another",
        description="Write equally loud sounds that lead from A to B in even steps of the timbre "
        "distance, and an index.csv of what was measured on them. The first and the last are A "
        "and B themselves, turned up or down.",
        epilog="The exit status is 0 if the saved files' steps are even, 3 if they are only the "
        "most even that were found, 1 if nothing was written and 2 for a bad option.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("a", type=Path, metavar="A", help="an audio file with one note")
    add("b", type=Path, metavar="B", help="another, of any pitch, length and sample rate")
    add("--count", type=int, default=COUNT, help="the sounds, with A and B (default: %(default)s)")
    add(
        "--tolerance",
        type=float,
        default=0.15,
        metavar="SHARE",
        help="by which the longest step may exceed the shortest (default: %(default)s)",
    )
    add(
        "--preset",
        choices=("general", "orchestral"),
        help="of the distance (default: that of --weights, or else general)",
    )
    add("--weights", metavar="FILE", help="for the distance, from TimbreDistance.save_weights")
    add(
        "--pitches",
        type=float,
        nargs=2,
        default=(None, None),
        metavar="HZ",
        help="those of A and B, if they are misjudged",
    )
    add("--sample-rate", type=int, metavar="HZ", help="(default: the higher of A's and B's)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--sone", type=float, help="the loudness (default: the geometric mean of A's and B's)")
    add(
        "--no-match-loudness",
        dest="match_loudness",
        action="store_false",
        help="leave A and B at their levels, and let loudness move from one to the other",
    )
    add_series_options(parser)


def run(options: argparse.Namespace) -> Status:
    from timbre_torch.cli.sound_files import CEILING
    from timbre_torch.cli.stimuli.folder import SeriesFolder, read_mono
    from timbre_torch.core.checks import check_audio_rate, check_count
    from timbre_torch.distance.model import TimbreDistance
    from timbre_torch.psychoacoustics.loudness.model import Loudness
    from timbre_torch.synthesis.morphing.levels import Meter
    from timbre_torch.synthesis.morphing.steps import MOST_SOUNDS, distances_along, morph

    count, sources = check_count("--count", options.count, 3, MOST_SOUNDS), [options.a, options.b]
    if options.sample_rate is not None:
        check_audio_rate(options.sample_rate)
    read = [read_mono(path, options, options.sample_rate) for path in sources]
    rate = max(own for _, own in read)
    a, b = (
        sound if own == rate else read_mono(path, options, rate)[0]
        for path, (sound, own) in zip(sources, read, strict=True)
    )
    preset = options.preset or (None if options.weights else "general")
    distance = TimbreDistance(rate, preset=preset, weights=options.weights)
    meter = Meter(Loudness(rate, full_scale_db=options.full_scale_db))
    folder = SeriesFolder(options, "morph", count, rate, sources)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the steps stay", RuntimeWarning)  # the files decide
        result = morph(
            a,
            b,
            rate,
            count=count,
            distance=distance,
            tolerance=options.tolerance,
            pitches=options.pitches,
            match_loudness=options.match_loudness,
            sone=options.sone,
            full_scale_db=options.full_scale_db,
            max_peak=CEILING,
        )
    saved = folder.save(result.waveforms)
    result = replace(
        result,
        waveforms=tuple(saved),
        distances=tuple(distances_along(saved, distance)),
        sones=tuple(map(meter, saved)),
    )
    folder.finish(_rows(result, sources))
    print(result)
    for path, pitch, gain in zip(sources, result.pitches, result.gains, strict=True):
        heard = "no clear pitch" if pitch is None else f"a pitch of {pitch:.1f} Hz"
        say(f"{path} has {heard}, and got a gain of {_decibels(gain):+.2f} dB")
    if max(sound.abs().max() for sound in saved) > _NEARLY * CEILING:
        say("the series is as loud as it can be, so as not to clip")
    if result.reached:
        return Status.SUCCESS
    say("timbre-torch: the steps stay uneven; another --count, or more --bits, may help")
    return Status.PARTIAL_SUCCESS


def _rows(result: "Morph", sources: list[Path]) -> list[dict[str, "Cell"]]:
    rows: list[dict[str, Cell]] = [
        {
            "position": position,
            "distance": distance,
            "reached": result.reached,
            "sone": sone,
            "peak": sound.abs().max().item(),
            "source": None,
            "gain_db": None,
        }
        for position, distance, sone, sound in zip(
            result.positions, (None, *result.distances), result.sones, result.waveforms, strict=True
        )
    ]
    for row, path, gain in zip((rows[0], rows[-1]), sources, result.gains, strict=True):
        row.update(source=str(path.absolute()), gain_db=_decibels(gain))
    return rows


def _decibels(gain: float) -> float:
    return 20 * math.log10(gain)
