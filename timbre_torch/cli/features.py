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
        "unit and meaning. In a pipe they are separated by tabs.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    add_feature_options(parser)


def run(options: argparse.Namespace) -> Status:
    from timbre_torch.features import TimbreFeatures

    model = TimbreFeatures(DEFAULT_SAMPLE_RATE, sets=options.sets, features=options.features)
    lines = ["\t".join(feature) for feature in model.descriptions]
    if sys.stdout.isatty():
        names, units, _ = (max(map(len, cells)) for cells in zip(*model.descriptions, strict=True))
        lines = [f"{n:{names}}  {u:{units}}  {meaning}" for n, u, meaning in model.descriptions]
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding), flush=True)
    return Status.SUCCESS
