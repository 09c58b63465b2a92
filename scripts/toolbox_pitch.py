"""``python -m scripts.toolbox_pitch [--peer]`` prints how many labelled notes get their pitch.

With ``--peer``, pysptk's SWIPE' gets a column too.
"""

import csv
import os
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
import torch

from timbre_torch.toolbox.descriptors.statistics import median
from timbre_torch.toolbox.model import TimbreToolbox
from timbre_torch.toolbox.pitch.swipe import HIGHEST_PITCH, LOWEST_PITCH, SwipePitch

CLEAR = 0.3


@cache
def stages(rate: int) -> tuple[SwipePitch, TimbreToolbox]:
    return SwipePitch(rate), TimbreToolbox(rate)


def tracker(samples: np.ndarray, rate: int) -> float:
    """The median over the clear frames, or over all if none is clear."""
    f0, strength = stages(rate)[0](torch.from_numpy(samples).float())
    return float(median(f0[strength > CLEAR] if strength.max() > CLEAR else f0))


def descriptor(samples: np.ndarray, rate: int, robust: bool = False) -> float:
    """The value of ``harmonic.f0.median``."""
    waveform = torch.from_numpy(samples).float()
    return float(stages(rate)[1].summary(waveform, names=["harmonic.f0.median"], robust=robust))


def robust_descriptor(samples: np.ndarray, rate: int) -> float:
    return descriptor(samples, rate, robust=True)


def peer(samples: np.ndarray, rate: int) -> float:
    """The median over the frames that it calls voiced."""
    import pysptk

    f0 = pysptk.swipe(32768 * samples, rate, rate // 100, LOWEST_PITCH, HIGHEST_PITCH, CLEAR)
    return float(np.median(f0[f0 > 0])) if f0.any() else 0.0


def is_right(f0: float, midi: float) -> bool:
    return f0 > 0 and abs(69 + 12 * np.log2(f0 / 440) - midi) <= 0.5


def labelled_notes(folder: Path) -> list[dict[str, str]]:
    with (folder / "index.csv").open() as file:
        return list(csv.DictReader(file))


if __name__ == "__main__":
    torch.set_num_threads(1)
    folder = Path(os.environ.get("TIMBRE_TORCH_DATA", "../shared")) / "data" / "notes"
    methods = [tracker, descriptor, robust_descriptor, *([peer] if "--peer" in sys.argv else [])]
    hits = defaultdict(list)
    for row in labelled_notes(folder):
        sound = soundfile.read(folder / row["path"])
        found = [is_right(method(*sound), float(row["midi"])) for method in methods]
        hits[row["instrument"]].append(found)
    print("| Instrument | Notes |", " | ".join(method.__name__ for method in methods), "|")
    everything = [found for notes in hits.values() for found in notes]
    for instrument, found in [*sorted(hits.items()), ("all", everything)]:
        shares = " | ".join(f"{100 * share:.1f}" for share in np.mean(found, 0))
        print(f"| {instrument} | {len(found)} | {shares} |")
