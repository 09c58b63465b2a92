"""Fit the constants of `FluctuationStrength`, and compare it with listeners.

python -m scripts.fit_fluctuation                   prints the shipped model's table
python -m scripts.fit_fluctuation --fit             prints new constants
python -m scripts.fit_fluctuation --cross-validate  leaves out every fourth rate in turn
"""

import argparse
import csv
import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import least_squares
from torch import Tensor

from scripts.listener_data import data_path
from timbre_torch.psychoacoustics.fluctuation import FITTED, Constants, FluctuationStrength

SAMPLE_RATE = 32000
START = Constants(15.0, 0.8, 7.0, 4.0, 3.5, 0.2, 1.0, 0.09, 0.35, 1.0)
SHRINKAGE = 0.14
WEIGHTS = {"level": 5, "noise": 2}  # each of these series has only three points


class Judgement(NamedTuple):
    series: str
    setting: float
    vacil: float
    sound: Tensor


def stimulus(
    kind: str,
    rate: float = 4,
    *,
    level_db: float = 70,
    depth: float = 1,
    deviation: float = 700,
    tilt: float = 0,
    seed: int = 0,
    sample_rate: int = SAMPLE_RATE,
) -> Tensor:
    """The sounds of Fastl's experiments, in pascals. A noise's amplitudes go with ``f ** tilt``."""
    phase = 2 * math.pi / sample_rate * np.arange(sample_rate * (8 if rate < 1 else 4))
    envelope = 1 - depth * np.cos(rate * phase)
    if kind == "am_tone":
        sound = envelope * np.sin(1000 * phase)
    elif kind == "fm_tone":
        sound = np.sin(1500 * phase - deviation / rate * np.cos(rate * phase))
    else:
        spectrum = np.fft.rfft(np.random.RandomState(seed).standard_normal(len(phase)))
        hertz = np.fft.rfftfreq(len(phase), 1 / sample_rate)
        gains = (hertz >= 20) * (hertz <= 16000) * hertz.clip(1) ** tilt
        sound = envelope * np.fft.irfft(spectrum * gains)
    return torch.tensor(sound / sound.std() * 20e-6 * 10 ** (level_db / 20), dtype=torch.float32)


def _rows(name: str) -> list[dict[str, str]]:
    with data_path("fluctuation", f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def over_rate(**options: int) -> list[Judgement]:
    return [
        Judgement(
            row["kind"],
            rate := float(row["mod_hz"]),
            float(row["vacil"]),
            stimulus(row["kind"], rate, level_db=float(row["level_db"]), **options),
        )
        for row in _rows("modulation_frequency")
    ]


def over_depth_and_deviation(**options: int) -> list[Judgement]:
    found = []
    for row in _rows("am_tone_depth"):
        depth, vacil = float(row["depth"]), 1.25 * float(row["percent"]) / 100
        found.append(Judgement("depth", depth, vacil, stimulus("am_tone", depth=depth, **options)))
    for row in _rows("fm_tone_deviation"):
        deviation = float(row["deviation_hz"])
        sound = stimulus("fm_tone", deviation=deviation, **options)
        found.append(Judgement("deviation", deviation, float(row["vacil"]), sound))
    return found


def laws() -> list[Judgement]:
    """The reference tone first, then 2.5 times for 40 dB, and nothing in steady noise."""
    levels = [
        Judgement("level", level, 2.5 ** (level / 40 - 1.5), stimulus("am_tone", level_db=level))
        for level in (60, 40, 80)
    ]
    noises = [
        Judgement("noise", tilt, 0, stimulus("am_noise", level_db=60, depth=0, tilt=tilt))
        for tilt in (0, -0.5, -1)
    ]
    return levels + noises


class Predictor:
    """The fluctuation strength of fixed sounds, as a function of the constants."""

    def __init__(self, judgements: list[Judgement]) -> None:
        self._layer = FluctuationStrength(SAMPLE_RATE)
        tracks = [self._layer._channel_intensities(one.sound[None], None) for one in judgements]
        frames = np.array([track.shape[-1] for track in tracks])
        self._groups = [
            torch.cat([track for track in tracks if track.shape[-1] == count])
            for count in np.unique(frames)
        ]
        self._order = np.argsort(np.argsort(frames, kind="stable"))

    def __call__(self, constants: Constants) -> np.ndarray:
        values = {name: torch.tensor(float(x)) for name, x in constants._asdict().items()}
        readings = [self._layer._strength(group, None, values).overall for group in self._groups]
        return torch.cat(readings).double().numpy()[self._order]


def fit(judgements: list[Judgement], start: Constants = START, steps: int = 12) -> Constants:
    judgements = laws() + judgements
    predict, targets = Predictor(judgements), np.array([one.vacil for one in judgements])
    weights = np.array([WEIGHTS.get(one.series, 1) for one in judgements])

    def constants(position: np.ndarray) -> Constants:
        # The position is 1 at `START`, since the steps of the differences are relative.
        return Constants(*np.multiply(START[:-1], np.exp(position - 1)), scale=1.0)

    def misfit(position: np.ndarray) -> np.ndarray:
        readings = predict(constants(position))
        return np.r_[weights * (readings / readings[0] - targets), SHRINKAGE * (position - 1)]

    first = 1 + np.log(np.divide(start, START))[:-1]
    found = constants(least_squares(misfit, first, diff_step=3e-3, max_nfev=steps).x)
    found = Constants(*(float(f"{value:.4g}") for value in found))
    return found._replace(scale=float(f"{1 / predict(found)[0]:.4g}"))


def rmse(judgements: list[Judgement], predicted: np.ndarray) -> float:
    return float(np.sqrt(np.mean((predicted - [one.vacil for one in judgements]) ** 2)))


def cross_validate() -> float:
    rates, others = over_rate(), over_depth_and_deviation()
    # The folds turn from kind to kind, so that no fold lacks one rate altogether.
    folds = np.array([(index + index // 8) % 4 for index in range(len(rates))])
    predict, predicted = Predictor(rates), np.empty(len(rates))
    for fold in range(4):
        kept = [one for one, own in zip(rates, folds, strict=True) if own != fold]
        predicted[folds == fold] = predict(fit(kept + others, steps=6))[folds == fold]
    return rmse(rates, predicted)


def print_table(constants: Constants) -> None:
    for judgements in (over_rate(), over_depth_and_deviation(), laws()):
        predicted = Predictor(judgements)(constants)
        for series in dict.fromkeys(one.series for one in judgements):
            own = [pair for pair in zip(judgements, predicted, strict=True) if pair[0][0] == series]
            print(f"| {series} |", " | ".join(f"{one.setting:g}" for one, _ in own), "|")
            print("| listeners |", " | ".join(f"{one.vacil:.2f}" for one, _ in own), "|")
            print("| model |", " | ".join(f"{value:.2f}" for _, value in own), "|")
        print(f"RMSE {rmse(judgements, predicted):.3f} vacil\n")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--fit", action="store_true")
    parser.add_argument("--cross-validate", action="store_true")
    options, constants = parser.parse_args(), FITTED
    if options.cross_validate:
        print(f"RMSE on the rates left out: {cross_validate():.3f} vacil")
        return
    if options.fit:
        constants = fit(over_rate() + over_depth_and_deviation())
        print(f"FITTED = {constants}")
    print_table(constants)


if __name__ == "__main__":
    main()
