"""Train a linear classifier on one library's notes, and test it on another's.

python -m scripts.compare_feature_sets
"""

import numpy as np
import pandas as pd
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import timbre_torch as tt
from scripts.listener_data import data_path
from timbre_torch.features import SETS
from timbre_torch.studies.estimators.baselines import mfcc

RATE, SOURCES = 44100, ("iowa", "vsco2")
FOUR = ["clarinet", "piano", "trumpet", "violin"]
# VSCO has no oboe, so a classifier that learned from it gets every oboe wrong.
FIVE = [*FOUR, "oboe"]
CHOICES = {"five": FIVE, "four": FOUR, "six": [*FOUR, "flute", "marimba"]}


def from_c4_to_b5(notes: pd.DataFrame, instruments: list[str]) -> pd.DataFrame:
    return notes[notes["instrument"].isin(instruments) & notes["midi"].between(60, 83)]


def with_all_features(notes: pd.DataFrame) -> pd.DataFrame:
    vectorizer = tt.studies.TimbreVectorizer(RATE).set_output(transform="pandas")
    return notes.join(vectorizer.transform(notes["path"]))


def across_sources(notes: pd.DataFrame, columns: str) -> list[float]:
    """The share of right answers from Iowa to VSCO, and back. `columns` is a regular expression."""
    parts = [notes[notes["source"] == source] for source in SOURCES]
    sides = [(part.filter(regex=columns), part["instrument"].to_numpy(object)) for part in parts]
    classifier = make_pipeline(StandardScaler(), LogisticRegression(max_iter=5000))
    return [classifier.fit(*training).score(*test) for training, test in (sides, sides[::-1])]


def main() -> None:
    notes = from_c4_to_b5(tt.studies.list_sounds(data_path("notes")), FIVE + CHOICES["six"])
    notes, cepstrum = with_all_features(notes[notes["source"].isin(SOURCES)]), mfcc(RATE, 2048, 512)
    statistics = [torch.cat(torch.std_mean(cepstrum(tt.load(p)[0]), -1)) for p in notes["path"]]
    notes = notes.join(pd.DataFrame(torch.stack(statistics), notes.index).add_prefix("MFCC_"))

    columns = {"all five": r"\.", **{name: rf"^{name}\." for name in SETS}, "MFCC": "^MFCC_"}
    columns["auditory, toolbox"] = r"^(auditory|toolbox)\."
    for choice, instruments in CHOICES.items():
        chosen = from_c4_to_b5(notes, instruments)
        print(f"\n{choice} instruments: {chosen['source'].value_counts().to_dict()}")
        for name, pattern in columns.items():
            there, back = 100 * np.array(across_sources(chosen, pattern))
            print(f"{name:18} {there:5.1f} {back:5.1f}  mean {(there + back) / 2:5.1f}")


if __name__ == "__main__":
    main()
