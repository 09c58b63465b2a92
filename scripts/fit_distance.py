"""Fit the shipped weights of `TimbreDistance`, and score it on authors left out of the fit.

python -m scripts.fit_distance

The sounds and ratings are the work of the authors whom the sets are named after. They come from
data/dissimilarity in the folder that TIMBRE_TORCH_DATA names.
"""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import torch
import torchaudio
from numpy.typing import ArrayLike
from scipy.stats import spearmanr
from torch import Tensor

import timbre_torch as tt
from scripts.listener_data import data_path
from timbre_torch.studies import RatedSounds

RATE = 44100
BASELINES = ("mean MFCC", "MFCC", "log-mel")


def read_set(folder: Path) -> RatedSounds:
    header, *rows = csv.reader((folder / "dissimilarity.csv").read_text("utf-8").splitlines())
    sounds = [tt.load(folder / name, sample_rate=RATE)[0] for name in header[1:]]
    ratings = np.array([row[1:] for row in rows], dtype=float)
    return RatedSounds(sounds, ratings, group=folder.name.split("_")[0])


def read_sets(folder: Path) -> dict[str, RatedSounds]:
    return {path.name: read_set(path) for path in sorted(folder.iterdir()) if path.is_dir()}


def baselines(rated: RatedSounds) -> list[float]:
    """Spearman's rho for Euclidean distances: mean MFCC, zero-padded MFCC and log-mel."""
    mel = {"n_fft": 2048, "hop_length": 512, "n_mels": 128}
    mfcc = torchaudio.transforms.MFCC(RATE, melkwargs=mel)
    power = torchaudio.transforms.MelSpectrogram(RATE, **mel)
    decibels = torchaudio.transforms.AmplitudeToDB(top_db=80)
    padded, _ = tt.collate(rated.sounds)
    ratings = np.asarray(rated.dissimilarity)[np.triu_indices(len(padded), 1)]

    def score(vectors: list[Tensor]) -> float:
        return spearmanr(torch.pdist(torch.stack(vectors).flatten(1)), ratings).statistic

    return [
        score([mfcc(sound).mean(-1) for sound in rated.sounds]),
        score([mfcc(sound) for sound in padded]),
        score([decibels(power(sound)) for sound in padded]),
    ]


def print_table(sets: Iterable[str], columns: Mapping[str, ArrayLike]) -> None:
    table = np.column_stack(list(columns.values()))
    print(f"{'':24}", *(f"{name:>9}" for name in columns))
    for name, row in [*zip(sets, table, strict=True), ("mean", table.mean(0))]:
        print(f"{name:24}", *(f"{value:9.3f}" for value in row))


def main() -> None:
    torch.set_num_threads(1)
    sets = read_sets(data_path("dissimilarity"))
    # The shipped weights have seen every author, so they must not be the prior.
    fit = tt.studies.fit_distance(RATE, list(sets.values()), prior="even")
    peers = dict(zip(BASELINES, np.transpose([*map(baselines, sets.values())]), strict=True))
    print_table(sets, {"left out": fit.left_out, "fitted": fit.correlations, **peers})
    print("\nThe weights for timbre_torch/distance/shipped.py:")
    for name, weight in fit.weights.items():
        print(f'"{name}": {weight:.4g},')


if __name__ == "__main__":
    main()
