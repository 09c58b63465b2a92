"""`TimbreDistance` on recordings that no listener rated.

python -m scripts.check_distance

It prints how far a change of the recording moves a note, and how often a sound's nearest neighbour
is of its own kind.
"""

import csv
from collections.abc import Callable
from functools import partial

import numpy as np
import soxr
import torch
import torch.nn.functional as F
import torchaudio
from torch import Tensor

import timbre_torch as tt
from scripts.fit_distance import MEL, RATE
from scripts.harmless_changes import CHANGES
from scripts.listener_data import data_path

PRESETS = ("general", "orchestral")


def read(folder: str, step: int) -> tuple[list[Tensor], list[dict[str, str]]]:
    index = data_path(folder, "index.csv").read_text("utf-8").splitlines()
    rows = list(csv.DictReader(index))[::step]
    return [tt.load(data_path(folder, row["path"]), sample_rate=RATE)[0] for row in rows], rows


def hiss(sound: Tensor, decibels: float) -> Tensor:
    """White noise so far below the highest sample, from 1 s before the sound to 1 s after it."""
    padded = F.pad(sound, (RATE, RATE))
    return padded + 10 ** (-decibels / 20) * sound.abs().max() * torch.randn_like(padded)


def table(preset: str, sounds: list[Tensor], rate: int = RATE) -> Tensor:
    batch, lengths = tt.collate(sounds)
    return tt.TimbreDistance(rate, preset=preset).pairwise(batch, lengths_a=lengths)


def log_mel_table(sounds: list[Tensor]) -> Tensor:
    power = torchaudio.transforms.MelSpectrogram(RATE, **MEL)
    batch, _ = tt.collate(sounds)
    levels = torch.stack([(1e8 * (x := power(one)) / x.max()).log1p().flatten() for one in batch])
    return torch.cdist(levels, levels)


def print_changes(notes: list[Tensor]) -> None:
    hisses = {f"hiss at -{level} dB": partial(hiss, decibels=level) for level in (60, 40)}
    layers = [tt.TimbreDistance(RATE, preset=preset) for preset in PRESETS]
    tables = [table(preset, notes) for preset in PRESETS]
    upper = np.triu_indices(len(notes), 1)

    def print_row(name: str, distances: list[Tensor]) -> None:
        print(f"{name:24}", *(f"{x.median():7.3f} {x.max():7.3f}" for x in distances))

    print(f"{f'{len(notes)} notes: median, most':24}", *(f"{name:>15}" for name in PRESETS))
    print_row("another note", [one[upper] for one in tables])
    for name, change in (CHANGES | hisses).items():
        pairs = [(note, change(note)) for note in notes]
        print_row(name, [torch.stack([layer(*pair) for pair in pairs]) for layer in layers])
    for rate in (8000, 16000, 96000):
        others = [torch.from_numpy(soxr.resample(note.numpy(), RATE, rate)) for note in notes]
        shifts = [table(p, others, rate) - one for p, one in zip(PRESETS, tables, strict=True)]
        print_row(f"pairs at {rate} Hz", [shift[upper].abs() for shift in shifts])


def print_neighbours(sounds: list[Tensor], rows: list[dict[str, str]]) -> None:
    """The clips of one recording share a fold, so neighbours come from the other folds."""
    kinds, folds = (np.array([row[key] for row in rows]) for key in ("class", "fold"))
    measures: dict[str, Callable[[list[Tensor]], Tensor]] = {p: partial(table, p) for p in PRESETS}
    print(f"\nThe nearest of {len(sounds)} environmental sounds is of the same class")
    for name, measure in (measures | {"log-mel": log_mel_table}).items():
        nearest = np.where(folds[:, None] == folds, np.inf, measure(sounds).numpy()).argmin(1)
        print(f"{name:24} {np.mean(kinds[nearest] == kinds):7.0%}")


@torch.no_grad()
def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    print_changes(read("notes", step=33)[0])
    print_neighbours(*read("environment", step=1))


if __name__ == "__main__":
    main()
