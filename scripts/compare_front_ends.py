"""Train one small network behind log-mel and behind the cochleagram, and test it on other sound.

python -m scripts.compare_front_ends [--seeds 3] [--tasks esc10 notes] [--folder results]

It takes about half an hour on one core. Finished runs are kept in the folder, and not repeated.
"""

import argparse
import csv
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
import torchaudio
from scipy.signal import butter, sosfilt
from torch import Tensor, nn

import timbre_torch as tt
from scripts.listener_data import data_path

RATE, HOP = 16000, 160
WIDTH, EPOCHS, BATCH = 64, 20, 16
# A sine's power in the mel spectrogram over that in the cochleagram, so that the floors agree.
MEL_GAIN = 128.0**2


class Mel(nn.Module):
    def __init__(self, compression: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.mel = torchaudio.transforms.MelSpectrogram(
            RATE, n_fft=512, hop_length=HOP, n_mels=64, pad_mode="constant"
        )
        self.compression = compression

    def forward(self, waveforms: Tensor) -> Tensor:
        return self.compression(self.mel(waveforms) / MEL_GAIN)


def log(power: Tensor) -> Tensor:
    """Of three floors, 20 dB apart, this did best with a linear classifier on ESC-10."""
    return (power + 1e-4 / MEL_GAIN).log()


def log_less_mean(power: Tensor) -> Tensor:
    levels = (power + 1e-6 / MEL_GAIN).log()  # a lower floor suits quieter sound
    return levels - levels.mean(-1, keepdim=True)


cochleagram = partial(tt.Cochleagram, RATE)
FRONT_ENDS = {
    "Log-mel": lambda: Mel(log),
    "Cochleagram": cochleagram,
    "Cochleagram with modulation": partial(cochleagram, modulation_rates=[100, 200]),
    "Cochleagram with PCEN": partial(cochleagram, compression="pcen"),
    "Cochleagram with both": partial(cochleagram, compression="pcen", modulation_rates=[100, 200]),
    "Log-mel less each band's mean": lambda: Mel(log_less_mean),
    "Mel with the same PCEN": lambda: Mel(cochleagram(compression="pcen").compression),
    "Cochleagram, trained": partial(cochleagram, trainable=True),
}


class Task(NamedTuple):
    sounds: Tensor
    labels: Tensor
    folds: Tensor
    """Each is tested once, after training on the others."""
    excerpt: int
    """The frames of a training example."""


def read(folder: str) -> list[tuple[dict[str, str], Tensor]]:
    index = data_path(folder) / "index.csv"
    rows = csv.DictReader(index.read_text("utf-8").splitlines())
    return [(row, tt.load(index.parent / row["path"], sample_rate=RATE)[0]) for row in rows]


def numbered(names: list[object]) -> Tensor:
    return torch.from_numpy(np.unique(names, return_inverse=True)[1])


def esc10() -> Task:
    """Short recordings were padded with silence. They are repeated instead."""
    rows, clips = zip(*read("esc10"), strict=True)
    ends = [int((clip.abs() > 1e-4 * clip.abs().max()).nonzero()[-1]) + 1 for clip in clips]
    looped = [clip[torch.arange(5 * RATE) % end] for clip, end in zip(clips, ends, strict=True)]
    labels, folds = (numbered([row[key] for row in rows]) for key in ("class", "fold"))
    return Task(torch.stack(looped), labels, folds, 130)


def notes() -> Task:
    """The first second of the instruments that both Iowa and another source recorded."""
    found = read("notes")
    sides = [
        {row["instrument"] for row, _ in found if (row["source"] == "iowa") == is_iowa}
        for is_iowa in (True, False)
    ]
    rows, sounds = zip(
        *(x for x in found if x[0]["instrument"] in sides[0] & sides[1]), strict=True
    )
    first = torch.stack([F.pad(sound, (0, RATE - len(sound))) for sound in sounds])
    labels = numbered([row["instrument"] for row in rows])
    folds = numbered([row["source"] == "iowa" for row in rows])
    return Task(first / first.abs().amax(-1, keepdim=True), labels, folds, 80)


def elsewhere(sounds: Tensor) -> Tensor:
    """20 dB quieter, through a first-order high-pass at 500 Hz, and with noise 25 dB below."""
    thin = 0.1 * sosfilt(butter(1, 500, "high", fs=RATE, output="sos"), sounds.numpy())
    noise = np.random.default_rng(0).normal(size=thin.shape) * thin.std(-1, keepdims=True)
    return torch.from_numpy(thin + noise * 10 ** (-25 / 20)).float()


class Network(nn.Module):
    """Three convolutions over time, and their mean and peak. Planes count as further channels."""

    def __init__(self, channels: int, classes: int) -> None:
        super().__init__()
        self.convolutions = nn.Sequential(nn.Flatten(1, -2), nn.BatchNorm1d(channels))
        for inputs in (channels, WIDTH, WIDTH):
            convolution = nn.Conv1d(inputs, WIDTH, 3, stride=2, padding=1, bias=False)
            self.convolutions.extend([convolution, nn.BatchNorm1d(WIDTH), nn.ReLU()])
        self.decide = nn.Sequential(nn.Dropout(0.3), nn.Linear(2 * WIDTH, classes))

    def forward(self, frames: Tensor) -> Tensor:
        maps = self.convolutions(frames)
        return self.decide(torch.cat([maps.mean(-1), maps.amax(-1)], 1))


@torch.no_grad()
def in_batches(module: nn.Module, inputs: Tensor) -> Tensor:
    return torch.cat([module(batch) for batch in inputs.split(BATCH)])


def train(front_end: nn.Module, task: Task, chosen: Tensor, frames: Tensor, seed: int) -> Network:
    """A front end that cannot learn is not run again: its `frames` are cut instead."""
    torch.manual_seed(seed)
    network = Network(frames[0, ..., 0].numel(), int(task.labels.max()) + 1)
    learned, draws = list(front_end.parameters()), torch.Generator().manual_seed(seed)
    optimiser = torch.optim.AdamW([*network.parameters(), *learned], weight_decay=0.05, fused=True)
    steps = EPOCHS * (len(chosen) // BATCH)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, steps)
    rarity = 1 / task.labels[chosen].bincount()
    for _ in range(EPOCHS):
        order = chosen[torch.randperm(len(chosen), generator=draws)]
        for items in order[len(order) % BATCH :].split(BATCH):
            starts = torch.randint(frames.shape[-1] - task.excerpt, (BATCH,), generator=draws)
            source, unit = (task.sounds, HOP) if learned else (frames, 1)
            excerpts = torch.stack(
                [
                    source[item].narrow(-1, start * unit, task.excerpt * unit)
                    for item, start in zip(items, starts, strict=True)
                ]
            )
            scores = network(front_end(excerpts)[..., :-1] if learned else excerpts)
            optimiser.zero_grad()
            F.cross_entropy(scores, task.labels[items], weight=rarity).backward()
            optimiser.step()
            schedule.step()
    return network.eval()


def run(build: Callable[[], nn.Module], task: Task, seed: int) -> dict[str, np.ndarray]:
    """Which sounds (condition, sound) were classified rightly, and the mean seconds of training."""
    start, conditions = time.process_time(), (task.sounds, elsewhere(task.sounds))
    frames = in_batches(build(), task.sounds)
    once, right, seconds = time.process_time() - start, np.zeros((2, len(frames)), bool), []
    for fold in task.folds.unique():
        front_end, tested, start = build(), task.folds == fold, time.process_time()
        network = train(front_end, task, (~tested).nonzero()[:, 0], frames, seed)
        seconds.append(time.process_time() - start + once)
        for condition, sounds in enumerate(conditions):
            answers = in_batches(nn.Sequential(front_end, network), sounds[tested]).argmax(-1)
            right[condition, tested] = answers == task.labels[tested]
    return {"right": right, "seconds": np.mean(seconds)}


def with_interval(right: np.ndarray) -> str:
    """The mean of (seed, sound) in per cent, and half its 95 % interval with both drawn anew."""
    draw = np.random.default_rng(0).integers
    seeds, sounds = right.shape
    means = [
        right[draw(seeds, size=seeds)][:, draw(sounds, size=sounds)].mean() for _ in range(2000)
    ]
    return f"{100 * right.mean():.1f} ± {50 * np.ptp(np.quantile(means, [0.025, 0.975])):.1f}"


def main() -> None:
    tasks = {"esc10": esc10, "notes": notes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--tasks", nargs="+", choices=tasks, default=list(tasks))
    parser.add_argument("--folder", type=Path, default=Path("results"))
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    torch.set_num_threads(1)
    for task_name in arguments.tasks:
        task, baseline = tasks[task_name](), None
        print(f"\n{task_name}: {len(task.sounds)} sounds in {len(task.labels.unique())} classes")
        print("| Front end | Clean | Over log-mel | Elsewhere | CPU seconds |")
        for name, build in FRONT_ENDS.items():
            runs = []
            for seed in range(arguments.seeds):
                path = arguments.folder / f"{task_name}, {name}, {seed}.npz"
                if not path.exists():
                    np.savez(path, **run(build, task, seed))
                runs.append(dict(np.load(path)))
            clean, other = np.stack([one["right"] for one in runs], 1).astype(float)
            baseline = clean if baseline is None else baseline
            cells = map(with_interval, (clean, clean - baseline, other))
            seconds = np.mean([one["seconds"] for one in runs])
            print("|", " | ".join([name, *cells, f"{seconds:.0f}"]), "|", flush=True)


if __name__ == "__main__":
    main()
