"""Train a linear classifier on some people's recordings, and test it on other people's.

python -m scripts.compare_feature_sets FOLDER

The tables of features are kept in FOLDER, and computed only if they are missing there.
"""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler
from torch import Tensor

import timbre_torch as tt
from scripts.listener_data import data_path
from timbre_torch.features import SETS
from timbre_torch.robust.analyser import sound_in
from timbre_torch.robust.weights import FLOOR_DB, Presence
from timbre_torch.studies.estimators.baselines import mfcc

RATE, HOP = 44100, 512
# VSCO has no oboe, so a classifier that learned from it gets every oboe wrong.
FIVE = ["clarinet", "piano", "trumpet", "violin", "oboe"]
# Sets of the dissimilarity data whose file names tell the instrument.
OTHER_PLAYERS = r"(Iverson|Lakatos|Patil|Zacharakis2014_english).*/[^/]*\.flac"
_NOT_THE_SAME = "muted|english|harpsichord|epiano|flutter|growls"


def five_instruments(notes: pd.DataFrame) -> pd.DataFrame:
    return notes[notes["instrument"].isin(FIVE) & notes["midi"].between(60, 83)]


def our_features(paths: pd.Series, robust: bool) -> pd.DataFrame:
    vectorizer = tt.studies.TimbreVectorizer(RATE, robust=robust).set_output(transform="pandas")
    return vectorizer.transform(paths)


def mfcc_features(paths: pd.Series, robust: bool) -> pd.DataFrame:
    """Mean and deviation of 20. With `robust`, under our trimming, floor and weights of frames."""
    cepstrum = mfcc(RATE, 2048, HOP)

    def statistics(sound: Tensor) -> Tensor:
        if not robust:
            return torch.cat(torch.std_mean(cepstrum(sound), -1))
        sound, lengths, _ = sound_in(sound, None, RATE)
        presence = Presence.of(sound, lengths, RATE)
        frames = cepstrum(sound[0] / presence.amplitude[0])
        weights = presence.weights(RATE / HOP, frames.shape[-1])[0]
        mean = frames @ weights / weights.sum()
        return torch.cat([((frames - mean[:, None]) ** 2 @ weights / weights.sum()).sqrt(), mean])

    if robust:
        cepstrum.amplitude_to_DB.top_db = FLOOR_DB
    rows = torch.stack([statistics(tt.load(path, sample_rate=RATE)[0]) for path in paths])
    return pd.DataFrame(rows.numpy(), paths.index).add_prefix("mfcc_")


def right_answers(
    features: pd.DataFrame, training: pd.DataFrame, test: pd.DataFrame, scaled: bool
) -> np.ndarray:
    """For each test sound. Without `scaled`, the features are only standardised."""
    known, unknown = (features.loc[part.index].to_numpy(float) for part in (training, test))
    if scaled:
        scaler = tt.FeatureScaler().fit(known)
        known, unknown = (scaler(torch.tensor(part)).numpy() for part in (known, unknown))
    else:
        known, unknown = map(StandardScaler().fit(known).transform, (known, unknown))
    classifier = LogisticRegression(max_iter=5000).fit(known, training["label"].to_numpy(object))
    return classifier.predict(unknown) == test["label"].to_numpy(object)


def across_libraries(features: pd.DataFrame, notes: pd.DataFrame, scaled: bool) -> float:
    """The mean of Iowa to VSCO and VSCO to Iowa."""
    parts = [notes[notes["source"] == source] for source in ("iowa", "vsco2")]
    return np.mean([right_answers(features, *both, scaled).mean() for both in (parts, parts[::-1])])


def _scores(features: pd.DataFrame, sounds: pd.DataFrame, scaled: bool) -> Iterator[float]:
    notes, others, clips = (sounds[sounds["part"] == name] for name in ("notes", "others", "clips"))
    yield across_libraries(features, five_instruments(notes), scaled)
    left_out = []
    for source, own in notes.groupby("source"):
        rest = notes[notes["source"] != source]
        left_out.append(
            right_answers(features, rest, own[own["label"].isin(rest["label"])], scaled)
        )
    yield np.concatenate(left_out).mean()
    yield right_answers(features, notes, others, scaled).mean()
    folds = [(clips[clips["fold"] != fold], own) for fold, own in clips.groupby("fold")]
    yield np.concatenate([right_answers(features, *both, scaled) for both in folds]).mean()


def _sounds() -> pd.DataFrame:
    notes = tt.studies.list_sounds(data_path("notes")).assign(label=lambda x: x["instrument"])
    others = []
    for path in sorted(data_path("dissimilarity").rglob("*.flac")):
        name = re.sub(r"sax(?!o)", "saxophone", path.name.lower())
        labels = [label for label in notes["label"].unique() if label in name]
        if re.search(OTHER_PLAYERS, path.as_posix()) and not re.search(_NOT_THE_SAME, name):
            others += [{"path": str(path), "label": label} for label in labels]
    clips = tt.studies.list_sounds(data_path("environment")).assign(label=lambda x: x["class"])
    parts = {"notes": notes, "others": pd.DataFrame(others), "clips": clips}
    return pd.concat([part.assign(part=name) for name, part in parts.items()], ignore_index=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    folder, sounds = parser.parse_args().folder, _sounds()
    folder.mkdir(exist_ok=True)
    print(sounds["part"].value_counts().to_dict())
    print(f"{'':40} five  source left out  other players  environment")
    for compute in (mfcc_features, our_features):
        for robust in (True, False):
            path = folder / f"{compute.__name__}_{'robust' if robust else 'default'}.parquet"
            if not path.exists():
                compute(sounds["path"], robust).to_parquet(path)
            table = pd.read_parquet(path)
            rows = [("", False), ("", True)]
            rows += [(f"{name}.", True) for name in SETS if compute is our_features]
            for prefix, scaled in rows:
                scores = _scores(table.filter(regex=f"^{prefix}"), sounds, scaled)
                name = f"{path.stem} {prefix} {'scaled' if scaled else 'standardised'}"
                print(f"{name:40}", *(f"{100 * score:5.1f}" for score in scores), flush=True)


if __name__ == "__main__":
    main()
