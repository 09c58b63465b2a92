"""``timbre-torch features``."""

import argparse
import sys

from timbre_torch.cli.options import add_feature_options
from timbre_torch.cli.status import Status
from timbre_torch.core.defaults import DEFAULT_SAMPLE_RATE


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "features",
        help="list the features with their units and meanings",
        description="List the columns that 'extract' would write with the same options: name, "
        "unit, meaning, and the harmless changes of a recording that move each. When the output "
        "goes to a file or a pipe, tabs separate these, and the changes are left out unless you "
        "give --trust.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    add_feature_options(parser)
    parser.add_argument(
        "--trust", action="store_true", help="in a pipe too, tell what moves each feature"
    )


def run(options: argparse.Namespace) -> Status:
    from timbre_torch.features import TimbreFeatures
    from timbre_torch.features.trust import moved_by

    model = TimbreFeatures(DEFAULT_SAMPLE_RATE, sets=options.sets, features=options.features)
    moves = moved_by(options.robust)
    rows = [(*one, f"moved by {moves[one.name]}") for one in model.descriptions]
    lines = ["\t".join(row if options.trust else row[:-1]) for row in rows]
    if sys.stdout.isatty():
        names, units, *_ = (max(map(len, cells)) for cells in zip(*rows, strict=True))
        lines = [f"{n:{names}}  {u:{units}}  {meaning} ({moved})" for n, u, meaning, moved in rows]
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding), flush=True)
    return Status.SUCCESS
