"""``timbre-torch series``."""

import argparse
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from timbre_torch.cli.outcome import say
from timbre_torch.cli.status import Status
from timbre_torch.cli.steer import Setting, parse_setting
from timbre_torch.cli.stimuli.options import COUNT, add_series_options
from timbre_torch.core.defaults import MAX_GAIN_DB, STEPS, TOLERANCE

if TYPE_CHECKING:
    from torch import Tensor

    from timbre_torch.cli.stimuli.folder import Cell
    from timbre_torch.synthesis.series import Series
    from timbre_torch.synthesis.steering import Steering

_MOST_SOUNDS = 200
_HEADROOM = 0.9  # since a fainter sound is steered a little differently


class Variation(NamedTuple):
    settings: list[Setting]
    is_range: bool

    @property
    def name(self) -> str:
        return self.settings[0].name

    def values(self, before: float, count: int, ratios: bool) -> list[float]:
        given = [setting.target(before) for setting in self.settings]
        if not self.is_range:
            return given
        (first, last), shares = given, [step / (count - 1) for step in range(count)]
        if not ratios:
            return [first + (last - first) * share for share in shares]
        if first * last <= 0:
            raise ValueError(f"--ratios needs two ends of one sign, got {first:g} and {last:g}")
        return [first * (last / first) ** share for share in shares]


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "series",
        help="write a series of sounds along one feature",
        description="Write equally loud versions of a sound in which one feature takes a series "
        "of values while others are held, and an index.csv of what was measured on them.",
        epilog="The exit status is 0 if every saved file meets its targets, 3 if some are only the "
        "nearest sounds found, 1 if nothing was written and 2 for a bad option.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="an audio file")
    add(
        "--vary",
        type=_variation,
        required=True,
        metavar="NAME=FROM:TO",
        help="a feature and its range, such as 500:900 or -20%%:+30%%; or a list, such as "
        "500,600,900",
    )
    add("--count", type=int, help=f"the sounds in a range, with its ends (default: {COUNT})")
    add("--ratios", action="store_true", help="divide a range by equal ratios, not differences")
    add(
        "--hold",
        action="append",
        default=[],
        metavar="NAME",
        help="a feature to keep, or a pattern of names; repeatable (default: none)",
    )
    add("--tolerance", type=float, default=TOLERANCE, metavar="SHARE", help="as for steer")
    add("--max-gain-db", type=float, default=MAX_GAIN_DB, metavar="DB", help="as for steer")
    add("--steps", type=int, default=STEPS, help="the most sounds to try for each value")
    add("--seed", type=int, default=0, help="as for steer")
    add(
        "--no-match-loudness",
        dest="match_loudness",
        action="store_false",
        help="keep the RMS level of IN, in place of its highest loudness (ISO 532-1)",
    )
    add_series_options(parser)


def run(options: argparse.Namespace) -> Status:
    from timbre_torch.cli.sound_files import CEILING
    from timbre_torch.cli.stimuli.folder import SeriesFolder, read_mono
    from timbre_torch.features import TimbreFeatures
    from timbre_torch.psychoacoustics.loudness.model import Loudness
    from timbre_torch.synthesis.morphing.levels import Meter
    from timbre_torch.synthesis.series import steer_series

    name, count = options.vary.name, _count(options)
    sound, rate = read_mono(options.input, options, None)
    level = options.full_scale_db
    features = TimbreFeatures(rate, features=[name, *options.hold], full_scale_db=level)
    if name not in features.names:
        raise ValueError(f"--vary takes one feature's name, not the pattern {name!r}")
    if name in options.hold:
        raise ValueError(f"{name} cannot both vary and be held")
    loudness = Loudness(rate, full_scale_db=level)
    folder = SeriesFolder(options, "series", count, rate, [options.input])

    def read(sound: "Tensor") -> dict[str, "Tensor"]:
        return dict(zip(features.names, features(sound), strict=True))

    def series_of(sound: "Tensor") -> "Series":
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "out of reach", RuntimeWarning)  # the files decide
            return steer_series(
                read,
                sound,
                name,
                options.vary.values(read(sound)[name].item(), count, options.ratios),
                hold=[other for other in features.names if other != name],
                tolerance=options.tolerance,
                max_gain_db=options.max_gain_db,
                match_loudness=options.match_loudness and loudness,
                sample_rate=rate,
                steps=options.steps,
                seed=options.seed,
            )

    series, gain_db = series_of(sound), 0.0
    # Features and loudness depend on the level, so the results cannot simply be turned down.
    if (peak := max(one.abs().max().item() for one in series.waveforms)) > CEILING:
        gain_db = 20 * math.log10(_HEADROOM / peak)
        say(f"starting again {-gain_db:.2f} dB lower, so as not to clip")
        series = series_of(_HEADROOM / peak * sound)
    pairs = zip(series.results, folder.save(series.waveforms), strict=True)
    series = replace(series, results=tuple(_as_saved(*pair, read, CEILING) for pair in pairs))
    origin: dict[str, Cell] = {"source": str(options.input.absolute()), "gain_db": gain_db}
    folder.finish([_row(one, name, Meter(loudness)) | origin for one in series.results])
    print(series)
    return Status.SUCCESS if series.reached else Status.PARTIAL_SUCCESS


def _count(options: argparse.Namespace) -> int:
    from timbre_torch.core.checks import check_count

    if options.vary.is_range:
        count = COUNT if options.count is None else options.count
        return check_count("--count", count, 2, _MOST_SOUNDS)
    if options.count is not None or options.ratios:
        raise ValueError("--count and --ratios divide a range FROM:TO, not a list of values")
    return len(options.vary.settings)


def _as_saved(
    result: "Steering",
    saved: "Tensor",
    read: Callable[["Tensor"], dict[str, "Tensor"]],
    ceiling: float,
) -> "Steering":
    after = {name: value.item() for name, value in read(saved).items()}
    in_file = replace(result, waveform=saved, after=after)
    reasons = dict.fromkeys(in_file.missed, "the sound met it, but the file does not")
    if result.waveform.abs().max() > ceiling:
        reasons = dict.fromkeys(result.targets, "the file was turned down, so as not to clip")
    return replace(in_file, reasons=reasons | result.reasons)


def _row(result: "Steering", name: str, meter: Callable[["Tensor"], float]) -> dict[str, "Cell"]:
    from timbre_torch.synthesis.series import why_missed

    row: dict[str, Cell] = {
        "feature": name,
        "target": result.targets[name],
        "measured": result.after[name],
        "reached": result.reached,
        "reason": why_missed(result),
        "changes": "; ".join(result.changes),
    }
    # With their own names, the columns would collide with those that extract adds.
    for held in (other for other in result.targets if other != name):
        row |= {f"target:{held}": result.targets[held], f"measured:{held}": result.after[held]}
    return row | {"sone": meter(result.waveform), "peak": result.waveform.abs().max().item()}


def _variation(text: str) -> Variation:
    name, _, values = text.partition("=")
    is_range = ":" in values
    parts = values.split(":" if is_range else ",")
    try:
        if len(parts) == 2 or (len(parts) > 2 and not is_range):
            return Variation([parse_setting(f"{name}={part}") for part in parts], is_range)
    except argparse.ArgumentTypeError:
        pass
    raise argparse.ArgumentTypeError(
        f"expected NAME=FROM:TO or NAME=A,B,C, with values like 1500, +30% or -50%; got {text!r}"
    )
