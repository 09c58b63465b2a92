"""The options of the commands that write a series."""

import argparse
from pathlib import Path

from timbre_torch.cli.options import channel_choice
from timbre_torch.cli.sound_formats import BITS, LOSSLESS, add_full_scale_option, add_track_option

COUNT = 7


def add_series_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_full_scale_option(parser)
    add(
        "--channels",
        type=channel_choice,
        default="mix",
        metavar="mix|N",
        help="read their mean (the default), or only the Nth, counted from 1",
    )
    add_track_option(parser)

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="a folder for the series")
    # A lossy codec would change what was measured, and may clip when it is decoded.
    formats = [suffix.removeprefix(".") for suffix in LOSSLESS]
    add("--format", choices=formats, default="wav", help="of the files (default: %(default)s)")
    add("--bits", type=int, choices=BITS, default=24, help="32 is floating point (default: 24)")
    add("--overwrite", action="store_true", help="replace the index and files of the same names")
