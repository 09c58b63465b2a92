"""The options that several commands share."""

import argparse

from timbre_torch.core.defaults import SET_NAMES


def add_feature_options(parser: argparse.ArgumentParser) -> None:
    def names(text: str) -> list[str]:
        return [name.strip() for name in text.split(",")]

    group = parser.add_argument_group("which features")
    group.add_argument(
        "--sets",
        type=names,
        action="extend",
        metavar="SET,...",
        help=f"feature sets, from: {', '.join(SET_NAMES)} (default: the five models)",
    )
    group.add_argument(
        "--features",
        type=names,
        action="extend",
        metavar="NAME,...",
        help="only these names, or those that match patterns like '*.centroid.*'",
    )
    group.add_argument(
        "--robust",
        action="store_true",
        help="describe the sound itself, so that the silence round it, faint noise and gain do "
        "not count; choose this for recordings (default: the papers' definitions)",
    )


def channel_choice(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def add_output_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o", "--output", required=True, metavar="OUT", help="the table: a .parquet or .csv file"
    )
    group.add_argument(
        "--overwrite",
        action="store_true",
        help="replace OUT even if it is not a timbre-torch table, or an unfinished run differs",
    )
