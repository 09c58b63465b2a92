"""Measure ``timbre-torch extract``: its overhead, its scaling, its memory and its use of the disk.

Run it from the repository's root: ``python -m scripts.extraction_speed [NAME ...]``, with any of
notes, scaling, hour, memory and disk.
Times are processor seconds of all threads, with one thread for torch and start-up left out. They
need an idle machine; the memory and the sizes on disk do not.
"""

import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import soundfile
import torch
from torch.nn.utils.rnn import pad_sequence

import timbre_torch as tt
from benchmarks.harness import host_memory
from timbre_torch.cli.main import main
from timbre_torch.corpus.audio.batching import batch_by_length
from timbre_torch.corpus.settings import LONGEST_WHOLE

NOTES = Path(os.environ.get("TIMBRE_TORCH_DATA", "../shared")) / "data" / "notes"


def in_new_process(work: Callable[..., float], *arguments: object) -> tuple[float, float]:
    """The seconds that `work` returns, and the peak of the process in megabytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, work, *arguments).result()


def _measure(work: Callable[..., float], *arguments: object) -> tuple[float, float]:
    torch.set_num_threads(1)
    return work(*arguments), host_memory() / 1e6


def command(*arguments: object) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        assert main(["extract", *map(str, arguments), "-o", f"{folder}/t.parquet"]) == 0
        return time.process_time() - start


def model_alone(sets: str) -> float:
    """The notes are decoded, sorted by length and padded beforehand."""
    notes = [tt.load(path, sample_rate=44100)[0] for path in sorted(NOTES.glob("*/*.flac"))]
    groups = batch_by_length([len(note) / 44100 for note in notes], 30)
    batches = [
        (pad_sequence([notes[i] for i in group], True), [len(notes[i]) for i in group])
        for group in groups
    ]
    model, start = tt.TimbreFeatures(44100, sets=sets.split(",")), time.process_time()
    with torch.inference_mode():
        for batch in batches:
            model(*batch)
    return time.process_time() - start


def notes(_: Path) -> None:
    sound = sum(soundfile.info(path).duration for path in NOTES.glob("*/*.flac"))
    start = time.process_time()
    for path in NOTES.glob("*/*.flac"):
        tt.load(path, sample_rate=44100)
    print(f"{sound:.0f} s of notes; decoding takes {time.process_time() - start:.1f} s")
    for sets in (",".join(tt.TimbreFeatures(44100).analysers), "auditory", "cqt"):
        (whole, peak), (model, _) = (
            in_new_process(command, NOTES, "--sets", sets),
            in_new_process(model_alone, sets),
        )
        print(
            f"{sets}: the command {whole:.1f} s and {peak:.0f} MB, the model {model:.1f} s, "
            f"ratio {whole / model:.2f}, {sound / whole:.1f} times real time"
        )


def scaling(folder: Path) -> None:
    """Short sounds and a cheap set, so that the bookkeeping shows."""
    noise, results = np.random.default_rng(0), []
    for first, count in ((0, 3000), (3000, 30000)):
        for index in range(first, count):
            soundfile.write(folder / f"{index}.wav", noise.uniform(-0.5, 0.5, 4000), 16000)
        results.append(in_new_process(command, folder, "--sets", "cqt", "--sample-rate", 16000))
        print(f"{count} files: {results[-1][0]:.1f} s, {results[-1][1]:.0f} MB")
    print("ratios: time {:.2f}, memory {:.2f}".format(*np.divide(results[1], results[0])))


def write_long_recording(path: Path, seconds: int) -> None:
    """Five minutes of notes over and over, in stereo at 48 kHz."""
    sounds = (soundfile.read(one)[0] for one in sorted(NOTES.glob("*/*.flac"))[::5])
    stereo = np.concatenate(list(sounds))[: 300 * 48000, None] * [0.5, 0.3]
    with soundfile.SoundFile(path, "w", 48000, 2, "PCM_24") as file:
        for _ in range(seconds // 300):
            file.write(stereo)
        assert file.frames == seconds * 48000


def hour(folder: Path) -> None:
    write_long_recording(folder / "hour.flac", 3600)
    seconds, peak = in_new_process(command, folder, "--window", 5)
    print(f"one hour, all sets, --window 5: {seconds:.0f} s, {peak:.0f} MB")


def memory(folder: Path) -> None:
    """With all five sets."""
    write_long_recording(folder / "longest.flac", LONGEST_WHOLE)
    notes = sorted(NOTES.glob("*/*.flac"))[::5]
    loads = {
        f"{len(notes)} notes": notes,
        f"{LONGEST_WHOLE} s with --window 5": [folder, "--window", 5],
        f"{LONGEST_WHOLE} s in one piece": [folder],
    }
    for name, arguments in loads.items():
        print(f"{name}: {in_new_process(command, *arguments)[1]:.0f} MB")


def disk(folder: Path) -> None:
    paths = sorted(NOTES.glob("*/*.flac"))
    # Short windows give enough rows for a table's fixed parts to count for little.
    table = tt.extract(paths[::5], folder / "t.parquet", window=0.25, shard=(1, 1)).table
    assert main(["merge", "-o", str(folder / "t.csv")]) == 0
    for file in (folder / "t.shard-1-of-1.parquet", folder / "t.csv"):
        print(f"{file.suffix}: {file.stat().st_size / table.num_rows:.0f} bytes a row")
    sound = sum(tt.extract(paths[::60], frames=folder / "frames").table["duration"].to_pylist())
    size = sum(file.stat().st_size for file in folder.glob("frames/*"))
    print(f"frames: {size / sound / 1e6:.2f} MB for each second of sound")


if __name__ == "__main__":
    measurements = {one.__name__: one for one in (notes, scaling, hour, memory, disk)}
    for name in sys.argv[1:] or measurements:
        with tempfile.TemporaryDirectory() as scratch:
            measurements[name](Path(scratch))
