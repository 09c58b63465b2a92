"""Parsing the command line, and turning errors into messages and exit statuses."""

import argparse
import sys
import warnings
from collections.abc import Sequence

from timbre_torch.cli import check, compare, extract, features, merge, notes, report, steer
from timbre_torch.cli.outcome import say, silence, stand_in_for_closed_streams
from timbre_torch.cli.spaces import command as space
from timbre_torch.cli.status import Status
from timbre_torch.cli.stimuli import morph, series
from timbre_torch.core.version import VERSION


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="timbre-torch", description="Features of timbre, from published models."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    analyses = (extract, merge, notes, features, report, space)
    for command in (*analyses, steer, morph, series, compare, check):
        command.add_to(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    stand_in_for_closed_streams()
    options = build_parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            # A user of the command has no use for the line of source that warned.
            warnings.filterwarnings("default", category=UserWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return int(options.run(options))
    except BrokenPipeError:
        # The reader, such as head, has seen enough.
        silence(sys.stdout)
        return Status.FAILURE
    except (ValueError, OSError) as error:
        say(f"timbre-torch: error: {error}")
        return Status.BAD_USAGE if isinstance(error, ValueError) else Status.FAILURE
    except KeyboardInterrupt:
        say("timbre-torch: interrupted")
        return Status.INTERRUPTED
