"""Fit the shipped weights of `TimbreDistance`, and score it on studies left out of the fit.

python -m scripts.fit_distance

The sounds and ratings are the work of the authors whom the sets are named after. They come from
data/dissimilarity and data/dissimilarity_more in the folder that TIMBRE_TORCH_DATA names.
"""

import csv
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import torch
import torchaudio
from numpy.typing import ArrayLike
from scipy.stats import spearmanr
from torch import Tensor

import timbre_torch as tt
from scripts.listener_data import data_path
from timbre_torch.distance.components import Profiler
from timbre_torch.studies import RatedSounds
from timbre_torch.studies.papers.dissimilarity import rated_pairs

RATE, HOP = 44100, 512
MEL = {"n_fft": 2048, "hop_length": HOP, "n_mels": 128}
GENERAL_FIT = {"preset": "general", "prior": "balanced", "shrinkage": 0.1}


def read_set(folder: Path) -> RatedSounds:
    header, *rows = csv.reader((folder / "dissimilarity.csv").read_text("utf-8").splitlines())
    sounds = [tt.load(folder / name, sample_rate=RATE)[0] for name in header[1:]]
    ratings = np.array([row[1:] for row in rows], dtype=float)
    return RatedSounds(sounds, ratings, group=folder.name.split("_")[0])


def read_sets(folder: Path) -> dict[str, RatedSounds]:
    return {path.name: read_set(path) for path in sorted(folder.iterdir()) if path.is_dir()}


def read_all_sets() -> dict[str, RatedSounds]:
    return read_sets(data_path("dissimilarity")) | read_sets(data_path("dissimilarity_more"))


def score(vectors: Sequence[Tensor], rated: RatedSounds) -> float:
    """Spearman's rho between the ratings and the Euclidean distances."""
    ratings = np.asarray(rated.dissimilarity)[np.triu_indices(len(vectors), 1)]
    return spearmanr(torch.pdist(torch.stack(list(vectors)).flatten(1)), ratings).statistic


def plain_mfcc(rated: RatedSounds) -> float:
    mfcc = torchaudio.transforms.MFCC(RATE, melkwargs=MEL)
    return score([mfcc(sound) for sound in tt.collate(rated.sounds)[0]], rated)


def plain_log_mel(rated: RatedSounds) -> float:
    power = torchaudio.transforms.MelSpectrogram(RATE, **MEL)
    decibels = torchaudio.transforms.AmplitudeToDB(top_db=80)
    return score([decibels(power(sound)) for sound in tt.collate(rated.sounds)[0]], rated)


def log_mel_variants(rated: RatedSounds) -> list[float]:
    """With and without trimming, equal levels and a logarithmic time axis, at three floors."""
    mel = torchaudio.transforms.MelSpectrogram(RATE, **MEL)
    scores = []
    for sounds in (rated.sounds, [trimmed(sound) for sound in rated.sounds]):
        power = mel(tt.collate(sounds)[0])
        peaks, times = power.amax((1, 2), keepdim=True), torch.arange(power.shape[-1]) * HOP / RATE
        # A frame weighs as much as it is long on the axis asinh(time / 50 ms).
        for top, floor, weight in product(
            (peaks.max(), peaks), (1e-6, 1e-7, 1e-8), (1, (times**2 + 0.05**2) ** -0.25)
        ):
            scores.append(score((power / top / floor).log1p() * weight, rated))
    return scores


def trimmed(sound: Tensor) -> Tensor:
    """From the first to the last sample within 30 dB of the peak."""
    loud = (sound.abs() >= 10 ** (-30 / 20) * sound.abs().max()).nonzero()[:, 0]
    return sound[loud[0] : loud[-1] + 1]


def tuned_log_mel(sets: Sequence[RatedSounds]) -> list[float]:
    """Each set's score with the variant that is best on the other studies."""
    scores, groups = np.array([*map(log_mel_variants, sets)]), np.array([s.group for s in sets])
    return [
        row[scores[groups != group].mean(0).argmax()]
        for row, group in zip(scores, groups, strict=True)
    ]


def print_table(sets: Mapping[str, RatedSounds], columns: Mapping[str, ArrayLike]) -> None:
    """The mean of each study's sets, and that of all sets."""
    table = np.column_stack(list(columns.values()))
    groups = np.array([rated.group for rated in sets.values()])
    rows = {group: table[groups == group] for group in groups} | {f"{len(sets)} sets": table}
    print(f"{'':16}", *(f"{name:>12}" for name in columns))
    for name, scores in rows.items():
        print(f"{name:16}", *(f"{value:12.3f}" for value in scores.mean(0)))


def main() -> None:
    torch.set_num_threads(1)
    sets = read_all_sets()
    rated, notes = list(sets.values()), len(read_sets(data_path("dissimilarity")))
    # The shipped weights have seen every study, so they must not be the prior.
    general = tt.studies.fit_distance(RATE, rated, **GENERAL_FIT)
    orchestral = tt.studies.fit_distance(RATE, rated[:notes], prior="even")
    weights = np.array(list(orchestral.weights.values()))
    unseen = [pairs.spearman(weights) for pairs in rated_pairs(Profiler(RATE), rated[notes:])]
    columns = {
        "general": general.left_out,
        "its own fit": general.correlations,
        "orchestral": [*orchestral.left_out, *unseen],
        "MFCC": [*map(plain_mfcc, rated)],
        "log-mel": [*map(plain_log_mel, rated)],
        "tuned mel": tuned_log_mel(rated),
    }
    print_table(sets, columns)
    for preset, fit in [("general", general), ("orchestral", orchestral)]:
        print(f"\nThe weights of {preset!r} for timbre_torch/distance/shipped.py:")
        for name, weight in fit.weights.items():
            print(f'"{name}": {weight:.4g},')


if __name__ == "__main__":
    main()
