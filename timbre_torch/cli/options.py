"""The options that several commands share."""

import argparse
import json
import os
import re
from typing import Any

from timbre_torch.core.defaults import SET_NAMES

_OPTION = re.compile(r"(\w+)\.([\w-]+)=(.+)")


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


def gather_options(
    given: list[str] | None, paths: list[str]
) -> tuple[dict[str, Any] | None, list[str]]:
    """By set, what ``--options`` says; and the paths, less any options that a space has parted."""
    if given is None:
        return None, paths
    strays = [path for path in paths if _OPTION.fullmatch(path) and not os.path.lexists(path)]
    options: dict[str, dict[str, Any]] = {}
    for text in (one for group in given + strays for one in re.split(r",\s*(?=[\w.-]+=)", group)):
        if not (match := _OPTION.fullmatch(text.strip())):
            raise ValueError(f"write --options like toolbox.conventions=matlab, not {text!r}")
        options.setdefault(match[1], {})[match[2].replace("-", "_")] = _value(match[3])
    return options, [path for path in paths if path not in strays]


def _value(text: str) -> Any:
    words = {"true": True, "false": False, "none": None}
    try:
        return words[text.lower()] if text.lower() in words else json.loads(text)
    except ValueError:
        try:
            return float(text)  # JSON has no .5
        except ValueError:
            return text


def channel_choice(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def add_mono_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--channels",
        type=channel_choice,
        default="mix",
        metavar="mix|N",
        help="their mean (the default), or only the Nth, counted from 1",
    )


def add_output_options(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o", "--output", required=True, metavar="OUT", help="the table: a .parquet or .csv file"
    )
    group.add_argument(
        "--overwrite",
        action="store_true",
        help="replace OUT even if it is not a timbre-torch table, or an unfinished run differs",
    )
    return group
