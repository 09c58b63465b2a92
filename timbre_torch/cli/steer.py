"""``timbre-torch steer``."""

import argparse
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from timbre_torch.cli.outcome import say
from timbre_torch.cli.sound_formats import BITS, SUFFIXES, add_full_scale_option, add_track_option
from timbre_torch.cli.status import Status
from timbre_torch.core.defaults import MAX_GAIN_DB, STEPS, TOLERANCE
from timbre_torch.corpus.problems import AudioFileError

if TYPE_CHECKING:
    from timbre_torch.synthesis.steering import Steering


class Setting(NamedTuple):
    name: str
    number: float
    relative: bool

    def target(self, before: float) -> float:
        if self.relative and before == 0:
            raise ValueError(f"{self.name} is 0 for this sound, so give a value, not a percentage")
        return before + abs(before) * self.number / 100 if self.relative else self.number


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "steer",
        help="change a sound until its features reach targets",
        description="Change a sound until some features reach their targets while others are held. "
        "Each is moved by the means that fit it: a tilt of the spectrum, a new envelope, "
        "modulation, noise, partials that move, or a smooth gain over time and frequency.",
        epilog="The exit status is 0 if the saved file meets every target, 3 if it is only the "
        "nearest sound found, 1 if nothing was written and 2 for a bad option.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="an audio file")
    suffixes = ", ".join(SUFFIXES)
    add("-o", "--output", type=Path, required=True, metavar="OUT", help=f"the result: {suffixes}")
    add(
        "--set",
        type=parse_setting,
        action="append",
        required=True,
        metavar="NAME=VALUE",
        help="a feature and its target, or a change such as +30%% or -50%%; repeatable",
    )
    add(
        "--hold",
        action="append",
        default=[],
        metavar="NAME",
        help="a feature to keep, or a pattern such as 'auditory.temporal_*'; repeatable "
        "(default: none)",
    )
    add(
        "--tolerance",
        type=float,
        default=TOLERANCE,
        metavar="SHARE",
        help="the error allowed, as a share of each target (default: %(default)s)",
    )
    add(
        "--max-gain-db",
        type=float,
        default=MAX_GAIN_DB,
        metavar="DB",
        help="the most to boost or cut, apart from the overall level (default: %(default)g)",
    )
    add(
        "--match-loudness",
        action="store_true",
        help="keep the highest loudness (ISO 532-1) of the sound, in place of its RMS level",
    )
    add_full_scale_option(parser)
    add(
        "--bits",
        type=int,
        choices=BITS,
        help="the depth of OUT, where 32 is floating point (default: that of IN, or else 24)",
    )
    add_track_option(parser)
    add("--steps", type=int, default=STEPS, help="the most sounds to try (default: %(default)s)")
    add("--seed", type=int, default=0, help="for noise and fresh starts (default: 0)")
    add("--overwrite", action="store_true", help="replace OUT if it exists")


def run(options: argparse.Namespace) -> Status:
    try:
        result = _steer_file(options)
    except AudioFileError as error:
        raise OSError(str(error)) from error
    print(result)
    for change in result.changes:
        say(change)
    say(f"wrote {options.output}")
    if result.reached:
        return Status.SUCCESS
    for name, reason in result.reasons.items():
        say(f"timbre-torch: out of reach: {name}: {reason}")
    say("the file holds the nearest sound found")
    return Status.PARTIAL_SUCCESS


def _steer_file(options: argparse.Namespace) -> "Steering":
    from torch import Tensor

    from timbre_torch.cli import sound_files
    from timbre_torch.corpus.audio.loading import load
    from timbre_torch.features import TimbreFeatures
    from timbre_torch.psychoacoustics.loudness.model import Loudness
    from timbre_torch.synthesis.steering import steer

    output, overwrite = options.output, options.overwrite
    channels, rate = sound_files.read_sound(options.input, options)
    if not channels.mean(0).any():
        raise AudioFileError(options.input, "it is silent, or its channels cancel in the mix")
    encoding = sound_files.choose_encoding(output, options.bits, options.input)

    patterns = [*(setting.name for setting in options.set), *options.hold]
    features = TimbreFeatures(rate, features=patterns, full_scale_db=options.full_scale_db)

    def of_mix(sound: Tensor) -> dict[str, Tensor]:
        return dict(zip(features.names, features(sound.mean(0)), strict=True))

    def measure(sound: Tensor) -> dict[str, float]:
        return {name: value.item() for name, value in of_mix(sound).items()}

    before = measure(channels)
    sound_files.check_finite(channels.new_tensor([*before.values()]), channels, options.input)
    targets = _targets(options.set, options.hold, before)
    held = {name: value for name, value in before.items() if name not in targets}
    sound_files.check_output(output, encoding, int(rate), len(channels), overwrite)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "out of reach", RuntimeWarning)  # the file decides
        result = steer(
            lambda sound: of_mix(encoding.fit(sound)),
            channels,
            targets,
            hold=list(held),
            tolerance=options.tolerance,
            max_gain_db=options.max_gain_db,
            match_loudness=options.match_loudness
            and Loudness(rate, full_scale_db=options.full_scale_db),
            sample_rate=rate,
            steps=options.steps,
            seed=options.seed,
        )
    gain = sound_files.save(result.waveform, output, encoding, int(rate), overwrite)
    if gain < 1:
        say(f"turned down by {-20 * math.log10(gain):.2f} dB, so as not to clip")
    after = measure(load(output, channels="each")[0])
    saved = replace(result, before=before, targets=targets | held, after=after)
    lost = "the sound met it, but the file does not; a lossless file or more --bits may help"
    return replace(saved, reasons=dict.fromkeys(saved.missed, lost) | result.reasons)


def parse_setting(text: str) -> Setting:
    name, _, value = (part.strip() for part in text.partition("="))
    relative = value.endswith("%")
    try:
        number = float(value.removesuffix("%"))
    except ValueError:
        number = math.nan
    # Without a sign, 50% might mean a half or a half more.
    if not (name and math.isfinite(number)) or (relative and value[0] not in "+-"):
        raise argparse.ArgumentTypeError(
            f"expected NAME=VALUE, where VALUE is like 1500, +30% or -50%; got {text!r}"
        )
    return Setting(name, number, relative)


def _targets(
    settings: list[Setting], hold: list[str], before: dict[str, float]
) -> dict[str, float]:
    targets = {}
    for setting in settings:
        if setting.name not in before:
            raise ValueError(f"--set takes one feature's name, not the pattern {setting.name!r}")
        if setting.name in targets or setting.name in hold:
            raise ValueError(f"{setting.name} is set twice, or both set and held")
        targets[setting.name] = setting.target(before[setting.name])
    return targets
