"""``python -m scripts.measure_steering [TASK ...]`` prints the figures of docs/steering.md.

Each note is steered by the command, with every option at its default. What the command reports as
reached is then measured on the two files, by a peer or by plain SciPy. Needs the extra ``bench``.
The exit status is 1 if a "reached" is not confirmed, or under 80 % of the targets are reached.
"""

import argparse
import contextlib
import io
import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import librosa
import metasona
import numpy as np
import soundfile
import torch
from scipy import signal

import timbre_torch as tt
from scripts.listener_data import data_folder
from scripts.plain_measures import levels, noise_share, partials, rise, treble_share
from scripts.synthesis_figures import draw_rows
from timbre_torch.cli.main import main as command

NOTES = 20


class Pair(NamedTuple):
    """The samples of the two files, and the feature's value in the first and its target."""

    before: np.ndarray
    after: np.ndarray
    rate: int
    pitch: float
    value: float
    target: float

    def share_of_factor(self, measure: Callable[[np.ndarray], float]) -> float:
        return math.log(measure(self.after) / measure(self.before), self.target / self.value)

    def share_of_difference(self, measure: Callable[[np.ndarray], float]) -> float:
        return (measure(self.after) - measure(self.before)) / (self.target - self.value)


# Each gives the share of the change asked for that it finds, and whether that confirms the change.


def brightness(pair: Pair) -> tuple[float, bool]:
    def centroid(sound):
        frames = librosa.feature.spectral_centroid(y=sound, sr=pair.rate)[0]
        return np.average(frames, weights=librosa.feature.rms(y=sound)[0] ** 2)

    share = pair.share_of_factor(centroid)
    return share, share >= 0.5


def attack(pair: Pair) -> tuple[float, bool]:
    share = pair.share_of_factor(lambda sound: rise(sound, pair.rate))
    return share, 0.5 <= share <= 2 and np.ptp(
        levels(pair.before, pair.after, pair.rate, 0.01)
    ) >= 1


def roughness(pair: Pair) -> tuple[float, bool]:
    def ecma(sound):
        pascals = signal.resample_poly(0.02 * sound / sound.std(), 48000, pair.rate)
        return np.sqrt(np.mean(metasona.roughness_ecma(pascals, 48000).roughness_asper ** 2))

    share = pair.share_of_difference(ecma)
    before, after = (treble_share(x, pair.rate, 4 * pair.pitch) for x in (pair.before, pair.after))
    return share, share >= 0.25 and abs(10 * math.log10(after / before)) <= 2


def noisiness(pair: Pair) -> tuple[float, bool]:
    def measure(sound):
        return noise_share(sound, pair.rate, pair.pitch)

    is_more = pair.target > pair.value
    share = pair.share_of_difference(measure) if is_more else pair.share_of_factor(measure)
    return share, share >= 0.5 and levels(pair.before, pair.after, pair.rate, 0.05).std() <= 1


def inharmonicity(pair: Pair) -> tuple[float, bool]:
    """The stiffness that explains how the partials moved, times what it adds to Eq. 20."""
    (old, energies), (new, _) = (partials(x, pair.rate, pair.pitch) for x in pair[:2])
    numbers = np.arange(1, len(old) + 1)
    strong = energies >= min(1e-4 * energies.max(), np.sort(energies)[-2])
    weights = energies[strong] ** 0.25
    stiffness = np.polyfit(numbers[strong] ** 2, (new / old)[strong] ** 2, 1, w=weights)[0]
    share = stiffness * np.average(numbers**3, weights=energies) / (pair.target - pair.value)
    return share, share >= 0.5


class Task(NamedTuple):
    feature: str
    target: Callable[[float, float], float]
    """From the feature's value and the note's pitch."""
    confirm: Callable[[Pair], tuple[float, bool]]
    least: float = -math.inf
    """A note with less of the quality has none to take away."""


CENTROID, ATTACK = "toolbox.stft_power.centroid.median", "toolbox.envelope.attack"
ROUGHNESS, NOISINESS = "auditory.effective_roughness", "toolbox.harmonic.noisiness.median"
INHARMONICITY = "toolbox.harmonic.inharmonicity.median"
TASKS = {
    "brighter": Task(CENTROID, lambda x, _: 1.3 * x, brightness),
    "darker": Task(CENTROID, lambda x, pitch: max(0.8 * x, (x + min(x, pitch)) / 2), brightness),
    "slower": Task(ATTACK, lambda x, _: x + min(x, 0.25), attack),
    "quicker": Task(ATTACK, lambda x, _: x / 1.5, attack, 0.045),
    "rougher": Task(ROUGHNESS, lambda x, _: x + 0.1, roughness),
    "smoother": Task(ROUGHNESS, lambda x, _: 0.7 * x, roughness, 0.03),
    "noisier": Task(NOISINESS, lambda x, _: x + 0.05, noisiness),
    "cleaner": Task(NOISINESS, lambda x, _: 0.7 * x, noisiness, 0.01),
    "stiffer": Task(INHARMONICITY, lambda x, _: x + 0.004, inharmonicity),
    "purer": Task(INHARMONICITY, lambda x, _: x / 2, inharmonicity, 0.002),
}


def steer_note(label: str, row: dict[str, str], folder: Path) -> tuple[bool, bool, float] | None:
    """Whether the target was reached and confirmed, and the share of it that was found."""
    task, source = TASKS[label], data_folder() / "data" / "notes" / row["path"]
    output = folder / f"{label}_{row['path'].replace('/', '_')}"
    sound, rate = tt.load(source)
    value = tt.TimbreFeatures(rate, features=[task.feature])(sound).item()
    pitch = librosa.midi_to_hz(float(row["midi"]))
    target = task.target(value, pitch)
    if value < task.least or abs(target - value) < 0.05 * abs(value):
        return None
    printed, began = io.StringIO(), time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(printed):
        setting = f"{task.feature}={target}"
        status = command(["steer", str(source), "-o", str(output), "--set", setting, "--overwrite"])
    seconds = time.process_time() - began
    before, after = (soundfile.read(path)[0] for path in (source, output))
    share, confirmed = task.confirm(Pair(before, after, int(rate), pitch, value, target))
    outcome = "missed" if status else "confirmed" if confirmed else "NOT CONFIRMED"
    words = [line for line in printed.getvalue().splitlines() if "the file holds" not in line]
    words = [line.rpartition(f"{task.feature}: ")[2] for line in words if "wrote" not in line]
    print(
        f"{label} {row['path']} {value:.3g}: {outcome}, {share:.2f}, {seconds:.1f} s",
        *words,
        sep="; ",
    )
    return not status, not status and confirmed, share


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=", ".join(TASKS))
    parser.add_argument("--design", action="store_true", help="the 60 notes that shaped the design")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the steered files")
    options = parser.parse_args()
    if unknown := set(options.tasks) - TASKS.keys():
        parser.error(f"no such task: {', '.join(unknown)}")
    torch.set_num_threads(1)
    rows = draw_rows(4 * NOTES, seed=1)
    rows = rows[:-NOTES] if options.design else rows[-NOTES:]
    table, totals = ["| Task | Targets | Reached | Confirmed | Share found |"], np.zeros(3)
    with tempfile.TemporaryDirectory() as scratch:
        for label in options.tasks or TASKS:
            outcomes = [steer_note(label, row, options.keep or Path(scratch)) for row in rows]
            reached, confirmed, shares = np.reshape([x for x in outcomes if x], (-1, 3)).T
            counts, shares = (
                np.array([len(shares), sum(reached), sum(confirmed)]),
                shares[reached > 0],
            )
            span = f"{shares.min():.2f} to {shares.max():.2f}" if len(shares) else ""
            table.append("| {} | {:.0f} | {:.0f} | {:.0f} | {} |".format(label, *counts, span))
            totals += counts
    print(*table, "{:.0f} targets, {:.0f} reached, {:.0f} confirmed".format(*totals), sep="\n")
    return totals[2] == totals[1] >= 0.8 * totals[0]


if __name__ == "__main__":
    sys.exit(not main())
