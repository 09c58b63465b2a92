"""Parsing the command line, and turning errors into messages and exit statuses."""

import argparse
import sys
from collections.abc import Sequence

from timbre_torch.cli import extract
from timbre_torch.cli.status import Status
from timbre_torch.core.version import VERSION


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="timbre-torch", description="Features of timbre, from published models."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    extract.add_to(commands)
    options = parser.parse_args(arguments)
    try:
        return int(options.run(options))
    except (ValueError, OSError) as error:
        print(f"timbre-torch: error: {error}", file=sys.stderr)
        return Status.BAD_USAGE if isinstance(error, ValueError) else Status.FAILURE
    except KeyboardInterrupt:
        print("timbre-torch: interrupted", file=sys.stderr)
        return Status.INTERRUPTED
