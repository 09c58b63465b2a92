"""``timbre-torch compare``."""

import argparse
from typing import TYPE_CHECKING

from timbre_torch.cli.outcome import say
from timbre_torch.cli.status import Status
from timbre_torch.corpus.problems import AudioFileError

if TYPE_CHECKING:
    from torch import Tensor

_SAMPLE_RATE = 44100  # that of the sounds to which the weights were fitted
_LEAST_PRINTED = 0.0005
# So much of a difference must lie on one side before it is given a direction.
_ONE_SIDED = 0.8


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "compare",
        help="print how far apart two sounds are in timbre, and in what",
        description="Print the timbre distance between two files, and its components from the "
        "largest down. Level does not count. Two instruments are typically 1 apart.",
        epilog="The exit status is 1 if a file cannot be read, and 2 for a bad option or "
        "bad weights.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    parser.add_argument("a", metavar="A", help="an audio file")
    parser.add_argument("b", metavar="B", help="another, of any length and sample rate")
    parser.add_argument(
        "--weights",
        metavar="FILE",
        help="a file from TimbreDistance.save_weights (default: the shipped weights)",
    )


def run(options: argparse.Namespace) -> Status:
    from timbre_torch.distance.components import MEANINGS, Profiler
    from timbre_torch.distance.model import gaps, total, weigh
    from timbre_torch.distance.weights import resolve_weights

    weights, profiler = resolve_weights(options.weights), Profiler(_SAMPLE_RATE)
    try:
        a, b = (profiler(_read(path)) for path in (options.a, options.b))
    except AudioFileError as error:
        say(f"timbre-torch: error: {error}")
        return Status.FAILURE
    parts = weigh(gaps(a, b), weights)
    whole = total(parts)
    print(f"distance {whole:.3f}")
    if whole < _LEAST_PRINTED:
        return Status.SUCCESS
    print(f"\n{'component':11}  distance  share  what differs")
    for name, part in sorted(parts.items(), key=lambda item: -float(item[1])):
        if part >= _LEAST_PRINTED:
            meaning = MEANINGS[name] + _direction(name, getattr(a, name) - getattr(b, name))
            print(f"{name:11}  {part:8.3f}  {(part / whole) ** 2:5.0%}  {meaning}")
    return Status.SUCCESS


def _read(path: str) -> "Tensor":
    from timbre_torch.corpus.audio.loading import load

    waveform, _ = load(path, sample_rate=_SAMPLE_RATE)
    if not waveform.any():
        say(f"warning: {path} is silent")
    return waveform


def _direction(name: str, difference: "Tensor") -> str:
    from timbre_torch.distance.components import DIRECTIONS

    if name not in DIRECTIONS or difference.sum().abs() < _ONE_SIDED * difference.abs().sum():
        return ""
    return f": {'A' if difference.sum() > 0 else 'B'} {DIRECTIONS[name]}"
