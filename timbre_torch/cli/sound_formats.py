"""What the commands' help says of sound files. It lives apart so that it need not import torch."""

import argparse

from timbre_torch.cli.options import channel_choice

# The kinds that a command can write, in libsndfile's words.
SUBTYPES = {16: "PCM_16", 24: "PCM_24", 32: "FLOAT"}
LOSSLESS = {".wav": "WAV", ".flac": "FLAC", ".aiff": "AIFF", ".aif": "AIFF", ".caf": "CAF"}
LOSSY = {".ogg": ("OGG", "VORBIS"), ".mp3": ("MP3", "MPEG_LAYER_III")}
BITS, SUFFIXES = tuple(SUBTYPES), (*LOSSLESS, *LOSSY)


def add_channels_option(parser: "argparse._ActionsContainer", each: str) -> None:
    parser.add_argument(
        "--channels",
        type=channel_choice,
        default="mix",
        metavar="mix|each|N",
        help=f"their mean (the default), {each}, or only the Nth, counted from 1",
    )


def add_track_option(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument(
        "--track",
        type=int,
        metavar="N",
        help="the Nth sound track, counted from 1 (default: the one that the file marks so)",
    )


def add_full_scale_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--full-scale-db",
        type=float,
        metavar="DB",
        help="the level in dB SPL of a file whose RMS is 1, as for extract; without it, loudness "
        "takes samples for pascals",
    )
