"""Having the release write each kind of file, in an empty folder."""

import json
import pickle
import shlex
import tempfile
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import soundfile
import torch
from torch import Tensor

import timbre_torch as tt
from tests.release.unfinished import NOWHERE, relocate, set_times
from timbre_torch.cli.main import main

RATE = 8000
FEATURES = ["cqt.coefficient_[23].mean", "toolbox.stft_power.centroid.median", "auditory.flutter"]
_FLAGS = f"--sample-rate {RATE} --features {','.join(FEATURES)}"
_WINDOWS = "--manifest list.csv --channels each --window 0.15"
COMMANDS = {
    "table.parquet": f"extract sounds -o table.parquet {_FLAGS}",
    "table-text.csv": f"extract sounds -o table-text.csv {_FLAGS}",
    "windows.parquet": f"extract {_WINDOWS} -o windows.parquet {_FLAGS}",
    "windows-text.csv": f"extract {_WINDOWS} -o windows-text.csv {_FLAGS}",
}
FRAMES_COMMAND = f"extract short.wav -o framed.csv --frames frames --sample-rate {RATE}"


def written_files(inputs: dict[str, Tensor]) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        _write_sounds(inputs["sounds"].numpy())
        _write_tables()
        _write_unfinished_run()
        _write_stimuli(inputs["sounds_16k"].numpy())
        _write_distance_weights(inputs["sounds"])
        _write_estimators(inputs["sounds"])
        paths = sorted(path for path in Path().rglob("*") if path.is_file())
        files = {path.as_posix(): path.read_bytes() for path in paths}
    if naming := [name for name, content in files.items() if folder.encode() in content]:
        raise RuntimeError(f"{naming} hold a path of this machine")
    return files


def _write_sounds(sounds: np.ndarray) -> None:
    Path("sounds").mkdir()
    soundfile.write("sounds/a.wav", sounds[0], RATE)
    soundfile.write("sounds/b é.wav", sounds.T, RATE)
    Path("sounds/c empty.wav").touch()
    soundfile.write("whole.wav", sounds[0, ::-1], RATE)
    Path("sounds/d cut.wav").write_bytes(Path("whole.wav").read_bytes()[:-1000])
    Path("whole.wav").unlink()
    soundfile.write("sounds/e.wav", sounds[1, :1900], RATE)
    soundfile.write("short.wav", sounds[0, :800], RATE)
    rows = ["path,start,end,label", "sounds/a.wav,0.1,0.25,=x", 'sounds/b é.wav,0,9,"y, z"']
    Path("list.csv").write_text("\n".join(rows) + "\n", "utf-8")


def _write_tables() -> None:
    shards = [
        command.replace("-o ", "-o parts-") + f" --shard {index}/2"
        for command in COMMANDS.values()
        for index in (1, 2)
    ]
    for command in (*COMMANDS.values(), *shards, FRAMES_COMMAND):
        if main(shlex.split(command)) not in (0, 3):
            raise RuntimeError(f"timbre-torch {command} failed")
    resume = COMMANDS["table.parquet"].replace("table.", "resumed.")
    _write_json("commands.json", {"tables": COMMANDS, "frames": FRAMES_COMMAND, "resume": resume})


def _write_unfinished_run() -> None:
    """Stopped at the first failure, before the last sound had come into the folder."""

    def interrupt(_: Exception) -> None:
        raise KeyboardInterrupt

    late = Path("sounds/e.wav").rename("e.wav")
    set_times("sounds")
    with suppress(KeyboardInterrupt):
        options = {"features": FEATURES, "sample_rate": RATE, "on_failure": interrupt}
        tt.extract("sounds", "resumed.parquet", **options)
    relocate("resumed.parquet.unfinished", "sounds", Path.cwd(), NOWHERE)
    late.rename("sounds/e.wav")


def _write_stimuli(sounds: np.ndarray) -> None:
    """The whole index, but only the files of the unfiltered arpeggios and of one bubble."""
    Path("notes").mkdir()
    notes = pd.DataFrame({"label": ["plucked", "plucked", "bowed", "bowed"], "midi": [58, 59] * 2})
    notes["path"] = [f"{number}.wav" for number in range(4)]
    for path, sound in zip(notes["path"], sounds[[0, 0, 1, 1], ::2], strict=True):
        soundfile.write(f"notes/{path}", sound, RATE)
    notes.to_csv("notes/index.csv", index=False)
    index = tt.studies.write_bubble_stimuli(
        "notes", "stimuli", "label", pitches=[58], sample_rate=RATE
    )
    for path in index.groupby("stimulus").tail(-2)["path"]:
        Path(path).unlink()
    listed = Path("stimuli/index.csv")
    listed.write_bytes(listed.read_bytes().replace(bytes(Path.cwd()), bytes(NOWHERE)))


def _write_distance_weights(sounds: Tensor) -> None:
    names = tt.TimbreDistance(RATE).weights
    weights = {name: 0.25 * number for number, name in enumerate(names)}
    distance = tt.TimbreDistance(RATE, weights=weights)
    distance.save_weights("distance-weights.json")
    _write_json("distance.json", {"weights": weights, "distance": float(distance(*sounds))})


def _write_estimators(sounds: Tensor) -> None:
    labels = np.repeat(["a", "b", "c"], 8)
    points = np.random.default_rng(0).normal(size=(2, 24, 4)) + np.repeat([0, 1, 2], 8)[:, None]
    Path("estimators").mkdir()
    for kind in (tt.studies.WeightedKNN, tt.studies.BayesianNetwork):
        _save(kind(groups=(3, 1)), (points[0], labels), points[1], ["predict", "predict_proba"])
    vectorizer = tt.studies.TimbreVectorizer(RATE, features=FEATURES)
    _save(vectorizer, (), sounds.numpy(), ["transform", "get_feature_names_out"])


def _save(estimator: Any, training: tuple, given: np.ndarray, methods: list[str]) -> None:
    estimator.fit(*training)
    stored = {
        "estimator": estimator,
        "training": training,
        "fitted": {name: x for name, x in vars(estimator).items() if name.endswith("_")},
        "given": given,
        "results": {method: getattr(estimator, method)(given) for method in methods},
    }
    path = Path("estimators", type(estimator).__name__)
    path.with_suffix(".pickle").write_bytes(pickle.dumps(stored))
    torch.save(stored, path.with_suffix(".pt"))


def _write_json(name: str, content: object) -> None:
    Path(name).write_text(json.dumps(content), "utf-8")
