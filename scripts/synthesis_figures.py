"""``python -m scripts.synthesis_figures [STUDY ...]`` prints figures of docs/synthesis.md.

Those of `centroid` and `roughness` are in docs/steering.md.

Each result is measured anew by the analyser, and also by plain SciPy, which shows whether the sound
changed or only the feature's reading. The exit status is 1 if any run misses its bounds.
"""

import argparse
import random
import sys
import time
import warnings
from collections.abc import Iterator
from itertools import chain, groupby, zip_longest
from operator import itemgetter

import numpy as np
import torch
from scipy import signal
from torch import Tensor

import timbre_torch as tt
from scripts import plain_measures
from scripts.listener_data import data_folder
from scripts.toolbox_pitch import labelled_notes

CENTROID, F0 = "stft_power.centroid.median", "harmonic.f0.median"
TEMPORAL_CENTROID = "envelope.temporal_centroid"
TARGET_BOUND, HOLD_BOUND, MOST_SECONDS = 0.03, 0.05, 60
METAMER_BOUND, CORRELATION_BOUND = 0.05, 0.2

Note = tuple[str, Tensor, float]
Row = dict[str, str | float | bool]


def draw_rows(count: int, seed: int) -> list[dict[str, str]]:
    """Of the notes' index: at random, but from the instruments in turn."""
    folder = data_folder() / "data" / "notes"
    if not folder.is_dir():
        raise SystemExit(f"{folder} is missing; set TIMBRE_TORCH_DATA")
    chance, instrument = random.Random(seed), itemgetter("instrument")
    rows = sorted(labelled_notes(folder), key=instrument)
    groups = [list(group) for _, group in groupby(rows, instrument)]
    for one in (*groups, groups):
        chance.shuffle(one)
    return [row for row in chain(*zip_longest(*groups)) if row][:count]


def draw_notes(count: int, seed: int) -> list[Note]:
    folder, paths = (
        data_folder() / "data" / "notes",
        [row["path"] for row in draw_rows(count, seed)],
    )
    return [(path.removesuffix(".flac"), *tt.load(folder / path)) for path in paths]


def scale(analyser, sound: Tensor, name: str, factor: float, hold=()) -> tuple[Tensor, Row]:
    """Steer one feature to `factor` times its value, with every option at its default."""
    names, began = [name, *hold], time.process_time()
    before = analyser.summary(sound, names=names)
    targets = {name: factor * before[0]}
    steered = tt.synthesis.steer(analyser, sound, targets, hold=hold).waveform
    seconds = time.process_time() - began
    ratios = analyser.summary(steered, names=names) / before
    near = abs(ratios[0] / factor - 1) <= TARGET_BOUND and all(abs(ratios[1:] - 1) <= HOLD_BOUND)
    row = dict(zip(names, ratios.tolist(), strict=True))
    return steered, row | {"CPU s": seconds, "met": bool(near) and seconds < MOST_SECONDS}


def centroid(notes: list[Note]) -> Iterator[Row]:
    for label, sound, rate in notes:
        steered, row = scale(tt.TimbreToolbox(rate), sound, CENTROID, 1.3, [F0, TEMPORAL_CENTROID])
        plain = plain_measures.centroid(steered, rate) / plain_measures.centroid(sound, rate)
        yield {"note": label, "plain centroid": plain} | row


def roughness(_: list[Note]) -> Iterator[Row]:
    for carrier, rate in [(1000, 70), (250, 40), (500, 30), (2000, 100), (4000, 70)]:
        sound = tt.studies.am_tone(44100, carrier=carrier, rate=rate)
        steered, row = scale(tt.AuditoryModel(44100), sound, "effective_roughness", 0.5)
        yield {
            "tone": f"{carrier} Hz by {rate} Hz",
            "plain depth": plain_measures.depth(steered),
        } | row


def metamer(notes: list[Note]) -> Iterator[Row]:
    for label, sound, rate in notes:
        model, began = tt.AuditorySpectrogram(rate), time.process_time()
        found = tt.synthesis.metamer(model, sound).waveform
        seconds = time.process_time() - began
        error = float((model(found) - model(sound)).norm() / model(sound).norm())
        correlation = np.corrcoef(found, sound)[0, 1]
        shifted = abs(signal.correlate(found, sound)).max() / float(found.norm() * sound.norm())
        met = error <= METAMER_BOUND and abs(correlation) <= CORRELATION_BOUND
        measures = {"error": error, "correlation": correlation, "at the best lag": shifted}
        yield {"note": label, **measures, "CPU s": seconds, "met": bool(met)}


STUDIES = {study.__name__: study for study in (centroid, roughness, metamer)}


def show(rows: Iterator[Row]) -> bool:
    """Print a table as it grows, and say whether every row met its bounds."""
    met = []
    for row in rows:
        if not met:
            print("", *row, "", sep=" | ")
        cells = (cell if isinstance(cell, str | bool) else f"{cell:.3f}" for cell in row.values())
        print("", *cells, "", sep=" | ", flush=True)
        met.append(row["met"])
    print(f"{sum(met)} of {len(met)} met their bounds\n")
    return all(met)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    parser.add_argument("--notes", type=int, default=10, help="how many notes to draw")
    parser.add_argument("--seed", type=int, default=0, help="for the draw")
    options = parser.parse_args()
    if unknown := set(options.studies) - STUDIES.keys():
        parser.error(f"no such study: {', '.join(unknown)}")
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", RuntimeWarning)  # the tables tell of misses
    notes = draw_notes(options.notes, options.seed)
    outcomes = [show(STUDIES[name](notes)) for name in options.studies or STUDIES]
    sys.exit(not all(outcomes))
