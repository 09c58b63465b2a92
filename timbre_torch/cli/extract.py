"""``timbre-torch extract``."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from timbre_torch.cli.options import (
    add_feature_options,
    add_output_options,
    channel_choice,
    gather_options,
)
from timbre_torch.cli.outcome import STATUSES, conclude, say
from timbre_torch.cli.sound_formats import add_track_option
from timbre_torch.cli.status import Status
from timbre_torch.core.defaults import DEFAULT_SAMPLE_RATE, LONGEST_WHOLE
from timbre_torch.corpus.problems import Problem

if TYPE_CHECKING:
    from timbre_torch.corpus.running.messages import Engine


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "extract",
        help="write a table of features, one row a file",
        description="Write a table of timbre features, one row a file, segment or note. "
        "After an interruption, the same command goes on where it stopped.",
        epilog=STATUSES,
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)

    add = parser.add_argument_group("input").add_argument
    add("paths", nargs="*", metavar="PATH", help="audio files, and folders to search for them")
    add(
        "--manifest",
        metavar="FILE",
        help="in place of paths: a list of files, or a CSV or TSV table with a path column, "
        "optional start and end columns, and any labels; or a label file of Audacity or Sonic "
        "Visualiser, for the recording given or beside it; or a folder of such pairs",
    )
    add("--encoding", metavar="NAME", help="the manifest's code page, such as cp1251")
    add_output_options(parser).add_argument(
        "--update",
        action="store_true",
        help="analyse only the files that are new to OUT or have changed, and keep its other rows",
    )
    add_feature_options(parser)

    analysis = parser.add_argument_group("analysis")
    add = analysis.add_argument
    add(
        "--options",
        action="append",
        metavar="SET.NAME=VALUE,...",
        help="arguments of the sets' layers, such as toolbox.conventions=matlab",
    )
    add(
        "--layer",
        metavar="FILE",
        help="in place of the sets, run the layer that save_layer wrote, at its own sample rate",
    )
    add(
        "--channels",
        type=channel_choice,
        default="mix",
        metavar="mix|each|N",
        help="their mean (the default), a row for each, or only the Nth, counted from 1",
    )
    add_track_option(analysis)
    add(
        "--window",
        type=float,
        metavar="SECONDS",
        help=f"one row a segment of this length; sounds of more than {LONGEST_WHOLE} s need it",
    )
    add("--hop", type=float, metavar="SECONDS", help="between segments (default: the window)")
    add("--notes", action="store_true", help="one row a note, in scales and phrases")
    add("--frames", metavar="DIR", help="also save each row's time-varying outputs here, as .npz")
    add(
        "--sample-rate",
        type=int,
        default=DEFAULT_SAMPLE_RATE,
        metavar="HZ",
        help="resample every file to this rate (default: %(default)s)",
    )
    add(
        "--full-scale-db",
        type=float,
        metavar="DB",
        help="the level in dB SPL of a file whose RMS is 1, so that roughness follows the true "
        "level (default: every file counts as 60 dB SPL)",
    )

    add = parser.add_argument_group("where to compute").add_argument
    add("--device", help="such as cpu, cuda or cuda:1 (default: the best present)")
    add(
        "--shard",
        type=_fraction,
        metavar="I/N",
        help="do the Ith of N parts, for 'merge' to join; I runs from 1 to N or from 0 to N-1",
    )
    add("--scheduler", metavar="ADDRESS", help="let the workers of this Dask scheduler compute")


def run(options: argparse.Namespace) -> Status:
    from timbre_torch.corpus.running.engines import choose_engine
    from timbre_torch.corpus.running.engines.torchrun import is_under_torchrun, join_team

    if not is_under_torchrun():
        return _extract(options, choose_engine(options.device, options.scheduler))
    if options.scheduler is not None:
        raise ValueError("use torchrun or --scheduler, but not both")
    with join_team(options.device) as team:
        if team.is_writer:
            status = _extract(options, team.lead)
            # torchrun takes any other status for a crash, and may start the finished run anew.
            return Status.SUCCESS if status == Status.PARTIAL_SUCCESS else status
        team.follow()
        return Status.SUCCESS


def _extract(options: argparse.Namespace, engine: "Engine") -> Status:
    from timbre_torch.corpus.inputs.entries import gather_inputs
    from timbre_torch.corpus.inputs.shards import check_shard
    from timbre_torch.corpus.running.run import Observer, run_extraction
    from timbre_torch.corpus.settings import Settings

    by_set, paths = gather_options(options.options, options.paths)
    settings = Settings.checked(
        sets=options.sets,
        features=options.features,
        sample_rate=options.sample_rate,
        full_scale_db=options.full_scale_db,
        channels=options.channels,
        window=options.window,
        hop=options.hop,
        frames=options.frames,
        notes=options.notes,
        robust=options.robust,
        options=by_set,
        layer=options.layer,
        track=options.track,
    )
    shard = options.shard and check_shard(options.shard)
    try:
        written = run_extraction(
            gather_inputs(paths, options.manifest, options.encoding),
            settings,
            engine,
            Path(options.output),
            shard=shard,
            update=options.update,
            overwrite=options.overwrite,
            observer=Observer(shows_progress=True, on_problem=_announce, on_notice=say),
        )
    except KeyboardInterrupt:
        say("timbre-torch: interrupted; the same command goes on where it stopped")
        return Status.INTERRUPTED
    return conclude(written)


def _fraction(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)/(\d+)", text.strip())):
        raise argparse.ArgumentTypeError(f"write it like 3/8, not {text!r}")
    return int(match[1]), int(match[2])


def _announce(problem: Problem) -> None:
    say(f"{'failed' if problem.is_failure else 'warning'}: {problem.as_error()}")
