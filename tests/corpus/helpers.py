"""Making corpora, and comparing tables."""

from pathlib import Path

import av
import numpy as np
import soundfile
import torch

import timbre_torch as tt
from tests.helpers import assert_same_features, note
from timbre_torch.cli.main import main

# For tests in which the features do not matter.
CHEAP = {"sets": ["cqt"], "sample_rate": 8000}
CHEAP_FLAGS = ["--sets", "cqt", "--sample-rate", "8000"]


def command(*arguments):
    return main(list(map(str, arguments)))


def make_corpus(folder, count, seconds=0.2):
    """Notes at 8 kHz, no two alike in pitch or length."""
    folder.mkdir(parents=True, exist_ok=True)
    for index in range(count):
        sound = note(seconds * (1 + index * 0.618 % 1), 8000, 100 + 700 * index / count, index)
        soundfile.write(folder / f"{index:04}.wav", sound, 8000)
    return folder


def as_int16(sound):
    return (np.asarray(sound) * 32767).round().astype(np.int16)


def encode(path, samples, rate, codec, *, container=None, options=None, with_video=False):
    """Write int16 samples, (time,) or (time, 2), with FFmpeg. A codec of None writes no sound."""
    with av.open(str(path), "w", format=container, options=options or {}) as file:
        layout = "mono" if samples.ndim == 1 else "stereo"
        picture = file.add_stream("mpeg4", rate=2) if with_video else None
        track = file.add_stream(codec, rate=rate, layout=layout) if codec else None
        if picture:
            picture.width = picture.height = 32
            for _ in range(2 + 2 * len(samples) // rate):
                file.mux(picture.encode(av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), "u1"))))
            file.mux(picture.encode())
        if track:
            track.bit_rate = 192_000
            if codec == "wavpack":
                track.format = "s16p"  # its default is 8 bits
            frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "s16", layout)
            frame.sample_rate, frame.pts = rate, 0
            file.mux([*track.encode(frame), *track.encode()])
    return path


def names_of(table):
    return [Path(path).name for path in table["path"].to_pylist()]


def features_of(table):
    columns = [column.to_numpy() for column in table.columns if column.type == "float"]
    return torch.tensor(np.array(columns).T)


def assert_same_table(actual, expected, tolerance=0):
    others = [field.name for field in expected.schema if field.type != "float"]
    assert actual.schema.equals(expected.schema, check_metadata=True)
    assert actual.select(others).to_pylist() == expected.select(others).to_pylist()
    names = [field.name for field in expected.schema if field.type == "float"]
    assert_same_features(features_of(actual), features_of(expected), tolerance, names)


def assert_rows_are(table, sounds, rate=8000):
    """Each row holds the cheap features of its sound, analysed alone."""
    model = tt.TimbreFeatures(rate, sets=CHEAP["sets"])
    alone = [model(torch.as_tensor(sound, dtype=torch.float32)) for sound in sounds]
    assert_same_features(features_of(table), torch.stack(alone), 1e-4, model.names)
