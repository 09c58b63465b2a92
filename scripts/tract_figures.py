"""``python -m scripts.tract_figures`` measures the figures of docs/tract.md."""

import csv
import os
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch

import timbre_torch as tt
from tests.reference import tract as plain

RATE = 44100
RECORDINGS = ("rooster", "clock", "rain")
SOUNDS = ("noise", "tone_in_noise", "weak_tone_in_noise", "click_train", "chirp", *RECORDINGS)
# The program's first frame lies 18197.5 samples into the sound. It drops 14 more at either end.
SHIFT, FIRST_FRAME, BORDER = 2.5, 182, 14


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def reference_sound(shared: Path, name: str) -> torch.Tensor:
    if name in RECORDINGS:
        return tt.load(shared / "reference" / "tract" / f"{name}.flac")[0]
    n = np.arange(3 * RATE)
    t, noise = n / RATE, np.random.RandomState(SOUNDS.index(name) + 1).standard_normal(len(n))
    tone = 0.1 * np.sin(2 * np.pi * 1000 * t)
    sounds = {
        "noise": 0.1 * noise,
        "tone_in_noise": tone + 0.01 * noise,
        "weak_tone_in_noise": tone + 0.1 * noise,
        "click_train": 0.9 * (n % 4410 == 0) + 0.001 * noise,
        "chirp": 0.1 * np.sin(1200 * np.pi * (20 ** (t / 3) - 1) / np.log(20)) + 0.001 * noise,
    }
    return torch.from_numpy(sounds[name]).float()


def program_frames(model: tt.TractFeatures, sound: torch.Tensor) -> list[np.ndarray]:
    """Our three maps, at the program's frames."""
    frames = slice(FIRST_FRAME, FIRST_FRAME + (len(sound) - 18696) // 100 + 1)
    size = 2 * len(sound)
    delay = np.exp(-2j * np.pi * np.fft.rfftfreq(size) * SHIFT)
    delayed = np.fft.irfft(np.fft.rfft(sound.double().numpy(), size) * delay)[: len(sound) + 3]
    maps = model(torch.from_numpy(delayed).float())[:3]
    return [cells[:, frames].double().numpy() for cells in maps]


def share_errors(
    shared: Path, name: str, spacing: str, weight: str, **options: float
) -> np.ndarray:
    """Our three shares less the program's, over the cells that it keeps."""
    model = tt.TractFeatures(RATE, spacing=spacing, **options)
    maps = program_frames(model, reference_sound(shared, name))
    levels, pulse, tone = (cells[model.valid_channels.numpy(), BORDER:-BORDER] for cells in maps)
    ours = plain.shares(pulse, tone, 10 ** (levels / 10) if weight == "energy" else None)
    rows = read_rows(shared / "reference" / "tract" / "descriptors.csv")
    wanted = [spacing, name, "original", "paper", weight]
    (row,) = (row for row in rows if list(row.values())[:5] == wanted)
    return ours - [float(row[f"{kind}_share"]) for kind in ("pulse", "tone", "noise")]


def distance_table(shared: Path, spacing: str) -> np.ndarray:
    path = shared / "reference" / "tract" / f"correlation_distances_{spacing}.csv"
    return np.genfromtxt(path, delimiter=",", names=True)


def crossing_errors(shared: Path, spacing: str) -> list[float]:
    """The median relative error of the closed form in time, down and up, in the valid channels."""
    table = distance_table(shared, spacing)
    ours = tt.GammachirpFilterbank(RATE, spacing=spacing).correlation_distances()
    errors = [
        (one.numpy() - 1) / table[f"crossing_{name}"] - 1 for name, one in ours._asdict().items()
    ]
    return [float(np.median(np.abs(error[table["valid"] == 1]))) for error in errors]


def class_medians(shared: Path) -> dict[str, np.ndarray]:
    """The median energy shares of pulses, tones and noise in each class of environmental sound."""
    folder, model, shares = (
        shared / "data" / "environment",
        tt.TractFeatures(RATE),
        defaultdict(list),
    )
    for row in read_rows(folder / "index.csv"):
        sound, _ = tt.load(folder / row["path"], sample_rate=RATE)
        shares[row["class"]].append(model.summary(sound)[:3].exp().numpy())
    return {name: np.median(values, axis=0) for name, values in shares.items()}


def main() -> None:
    shared = Path(os.environ.get("TIMBRE_TORCH_DATA", "../shared"))
    for spacing in ("log", "erb"):
        print(spacing, "crossings:", *(f"{e:.2%}" for e in crossing_errors(shared, spacing)))
        for weight, options in (("energy", {}), ("area", {"floor_db": 140})):
            errors = [share_errors(shared, name, spacing, weight, **options) for name in SOUNDS]
            print(spacing, weight, "shares:", *np.abs(errors).max(1).round(4))
    noise = tt.studies.tract_prevalence(tt.TractFeatures(RATE), torch.randn(RATE))
    for tract in (noise.pulse, noise.tone):
        mode = tract.edges[tract.noise.argmax()] + 0.125
        print(
            f"white noise: mode {mode} dB, {tract.noise[tract.edges[:-1] >= 8].sum():.1f} % above 8"
        )
    for name, medians in sorted(class_medians(shared).items(), key=lambda item: -item[1][0]):
        print(f"| {name} |", " | ".join(f"{share:.2f}" for share in medians), "|")


if __name__ == "__main__":
    main()
