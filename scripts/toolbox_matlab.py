"""``python -m scripts.toolbox_matlab`` prints the worst disagreement with the MATLAB toolbox."""

import csv
import os
from pathlib import Path

import soundfile
import torch

from timbre_torch.toolbox.model import TimbreToolbox

REPRESENTATIONS = {
    "TEE": "envelope",
    "AS": "signal",
    "STFTmag": "stft_magnitude",
    "STFTpow": "stft_power",
    "ERBfft": "erb_fft",
    "ERBgam": "erb_gammatone",
}
DESCRIPTORS = {
    "Att": "attack",
    "Dec": "decay",
    "Rel": "release",
    "LAT": "log_attack_time",
    "AttSlope": "attack_slope",
    "DecSlope": "decrease_slope",
    "TempCent": "temporal_centroid",
    "EffDur": "effective_duration",
    "FreqMod": "modulation_frequency",
    "AmpMod": "modulation_amplitude",
    "RMSEnv": "rms",
    **{f"AutoCorr{lag}": f"autocorrelation_{lag}" for lag in range(1, 13)},
    "ZcrRate": "zero_crossing_rate",
    "SpecCent": "centroid",
    "SpecSpread": "spread",
    "SpecSkew": "skewness",
    "SpecKurt": "kurtosis",
    "SpecSlope": "slope",
    "SpecDecr": "decrease",
    "SpecRollOff": "rolloff",
    "SpecVar": "variation",
    "FrameErg": "energy",
    "SpecFlat": "flatness",
    "SpecCrest": "crest",
}


def reference_values(folder: Path) -> dict[str, dict[str, float]]:
    """For each sound, the MATLAB toolbox's values under our names, without the harmonic ones."""
    sounds: dict[str, dict[str, float]] = {}
    with (folder / "descriptors_2016.csv").open() as file:
        for row in csv.DictReader(file):
            if row["representation"] in REPRESENTATIONS:
                name = f"{REPRESENTATIONS[row['representation']]}.{DESCRIPTORS[row['descriptor']]}"
                name += "" if row["statistic"] == "value" else f".{row['statistic']}"
                sounds.setdefault(row["sound"], {})[name] = float(row["value"])
    return sounds


def errors(path: Path, expected: dict[str, float]) -> dict[str, float]:
    """Relative to the value, or for a range to its median if larger; absolute for variation."""
    samples, rate = soundfile.read(path)
    toolbox = TimbreToolbox(rate, conventions="matlab").double()
    ours = toolbox.summary(torch.from_numpy(samples), names=list(expected)).tolist()
    found = {}
    for (name, value), actual in zip(expected.items(), ours, strict=True):
        scale = max(abs(value), abs(expected[name.replace(".iqr", ".median")]))
        found[name] = abs(actual - value) / (1 if ".variation" in name or not scale else scale)
    return found


if __name__ == "__main__":
    folder = Path(os.environ.get("TIMBRE_TORCH_DATA", "../shared")) / "reference" / "toolbox"
    found = [
        (error, name, sound)
        for sound, expected in reference_values(folder).items()
        for name, error in errors(folder / f"{sound}.flac", expected).items()
    ]
    for representation in REPRESENTATIONS.values():
        error, name, sound = max(one for one in found if one[1].startswith(f"{representation}."))
        print(f"{error:.1e}  {name} of {sound}")
