"""``timbre-torch merge``."""

import argparse
from pathlib import Path

from timbre_torch.cli.options import add_output_options
from timbre_torch.cli.outcome import STATUSES, conclude
from timbre_torch.cli.status import Status


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "merge",
        help="join the shards of an extraction into one table",
        description="Join the tables that 'extract --shard' wrote, or name those that are missing.",
        epilog=STATUSES,
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    parser.add_argument(
        "shards",
        nargs="*",
        type=Path,
        metavar="SHARD",
        help="the shards, in any order (default: those that 'extract -o OUT' wrote beside OUT)",
    )
    add_output_options(parser)


def run(options: argparse.Namespace) -> Status:
    from timbre_torch.corpus.storage.merging import merge_shards

    return conclude(merge_shards(options.shards, Path(options.output), options.overwrite))
