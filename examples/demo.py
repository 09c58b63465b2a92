"""Synthesise a few contrasting sounds, run ``timbre-torch extract`` on them and show the result."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet
import soundfile

RATE = 44100
COLUMNS = {
    "centroid (ERB)": "spectral_centroid",
    "flatness": "spectral_flatness",
    "attack (log10 s)": "log_attack_time",
    "flutter": "flutter",
    "roughness (asper)": "effective_roughness",
}


def sounds() -> dict[str, np.ndarray]:
    t = np.arange(2 * RATE) / RATE
    fade = np.sin(np.pi / 2 * np.clip(np.minimum(t, 2 - t) / 0.05, 0, 1)) ** 2

    def sine(frequency: float) -> np.ndarray:
        return np.sin(2 * np.pi * frequency * t)

    return {
        "soft swell": sine(220) * sine(0.25) ** 2,
        "bright pluck": sum(sine(440 * h) / h for h in range(1, 30)) * np.exp(-4 * t),
        "fluttering tone": sine(1000) * (1 + sine(20)) * fade,
        "rough tone": sine(1000) * (1 + sine(70)) * fade,
        "white noise": np.random.default_rng(0).normal(0, 0.5, len(t)) * fade,
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sounds").mkdir()
        for name, samples in sounds().items():
            soundfile.write(Path(folder, "sounds", f"{name}.wav"), 0.3 * samples, RATE)
        arguments = ["extract", "sounds", "-o", "features.parquet"]
        print("$ timbre-torch", *arguments, flush=True)
        subprocess.run([sys.executable, "-m", "timbre_torch", *arguments], cwd=folder, check=True)
        rows = pyarrow.parquet.read_table(Path(folder, "features.parquet")).to_pylist()

    print(f"\n{'':15}", *COLUMNS, sep="  ")
    for row in rows:
        cells = (f"{row[f'auditory.{name}']:{len(title)}.2f}" for title, name in COLUMNS.items())
        print(f"{Path(row['path']).stem:15}", *cells, sep="  ")


if __name__ == "__main__":
    main()
