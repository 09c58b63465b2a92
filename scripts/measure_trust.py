"""Measure how far each feature moves under changes that leave the timbre alone.

python -m scripts.measure_trust            prints how many features move, in both modes
python -m scripts.measure_trust --write    also stores each feature's figures in the package
python -m scripts.measure_trust --seed 1   takes other notes
"""

import argparse
import csv
from collections.abc import Iterable

import numpy as np
import pandas as pd
from torch import Tensor

import timbre_torch as tt
from scripts.harmless_changes import CHANGES, RATE
from scripts.listener_data import data_path
from timbre_torch.features import trust
from timbre_torch.features.summaries import further_names

NOTES_PER_SOURCE = {"iowa": 9, "vsco2": 9, "freesound": 4, "karoryfer": 2}


def choose_notes(seed: int = 0) -> list[Tensor]:
    """24 from all four sources, with as many instruments from each as there is room for."""
    notes = tt.studies.list_sounds(data_path("notes")).sample(frac=1, random_state=seed)
    notes["turn"] = notes.groupby(["source", "instrument"]).cumcount()
    by_turn = notes.sort_values("turn", kind="stable")
    chosen = [by_turn[by_turn["source"] == name][:n] for name, n in NOTES_PER_SOURCE.items()]
    return [tt.load(path)[0] for path in pd.concat(chosen)["path"]]


def measure(notes: list[Tensor], robust: bool, changes: Iterable[str] = CHANGES) -> pd.DataFrame:
    """(feature, change): the median change over the notes, over the spread across them.

    The spread is the standard deviation, or that of a normal distribution with the same
    interquartile range if that is less, so that one wild note cannot make a feature look steady.
    """
    features = tt.studies.TimbreVectorizer(RATE, features=["*", *further_names()], robust=robust)
    before = features.transform(notes).astype(float)
    quartile_range = np.subtract(*np.percentile(before, [75, 25], axis=0))
    spread = np.minimum(before.std(0), np.where(quartile_range > 0, quartile_range / 1.349, np.inf))
    moves = {
        name: np.median(abs(features.transform(map(CHANGES[name], notes)) - before), axis=0)
        for name in changes
    }
    # A constant feature gets NaN, which `count_moved` counts.
    table = pd.DataFrame(moves, features.get_feature_names_out())
    return table.div(np.where(spread > 0, spread, np.nan), axis=0)


def count_moved(table: pd.DataFrame) -> pd.Series:
    """Among the default features."""
    return (~(table.drop(index=further_names()) <= trust.LIMIT)).sum()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    notes = choose_notes(options.seed)
    tables = {mode: measure(notes, mode == "robust") for mode in ("default", "robust")}
    print(pd.DataFrame({mode: count_moved(table) for mode, table in tables.items()}))
    if options.write:
        both = pd.concat(tables, names=["mode", "feature"]).round(2)
        both.to_csv(trust.TABLE, float_format="%g", na_rep="nan", quoting=csv.QUOTE_NONE)


if __name__ == "__main__":
    main()
