"""Measure the figures of docs/roughness.md. Needs the extra ``bench``.

python -m scripts.compare_roughness               draws docs/roughness.png and prints its table
python -m scripts.compare_roughness --recordings  ranks recordings against ECMA-418-2
"""

import argparse
import csv
from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
import metasona
import numpy as np
import torch
from scipy.stats import spearmanr
from torch import Tensor

import timbre_torch as tt
from scripts.listener_data import data_path, read_tones
from timbre_torch import studies

RATE = 48000
FIGURE = Path(__file__).parents[1] / "docs" / "roughness.png"

Model = Callable[[Tensor], np.ndarray]


def ours(preset: str) -> Model:
    model = tt.AuditoryModel(RATE, preset=preset)
    return lambda sounds: model(sounds).effective_roughness.numpy()


def one_by_one(measure: Callable[[np.ndarray], float]) -> Model:
    return lambda sounds: np.array([measure(sound) for sound in sounds.double().numpy()])


MODELS = {
    'preset="listeners"': ours("listeners"),
    'preset="paper"': ours("paper"),
    "ECMA-418-2 (metasona)": one_by_one(
        lambda x: metasona.roughness_ecma(x, RATE).roughness_90_asper
    ),
    "Daniel and Weber (metasona)": one_by_one(
        lambda x: np.median(metasona.roughness_daniel_weber(x, RATE).roughness_asper)
    ),
}


def clicks(rate: int) -> Tensor:
    train = (torch.arange(RATE) % (RATE // rate) == 0).float()
    return 0.02 * train / train.square().mean().sqrt()


def other_sounds() -> dict[str, Tensor]:
    return {
        "Reference tone": studies.am_tone(RATE, carrier=1000, rate=70),
        "Pure 1 kHz tone": studies.am_tone(RATE, carrier=1000, rate=0),
        "White noise": studies.am_noise(RATE, rate=0),
        "White noise, AM at 70 Hz": studies.am_noise(RATE, rate=70),
        "1000 and 1070 Hz": studies.beating_pair(RATE, first=1000, second=1070),
        "1500 ± 700 Hz, FM at 70 Hz": studies.fm_tone(RATE, carrier=1500, rate=70, deviation=700),
        "8 clicks a second": clicks(8),
        "20 clicks a second": clicks(20),
        "70 clicks a second": clicks(70),
    }


def compare_recordings(folder: str, kind: str, every: int) -> None:
    """Each at an RMS level of 60 dB SPL and its own rate, and at least half a second long."""
    with data_path(folder, "index.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))[::every]
    readings, models = [], {}
    for row in rows:
        sound, rate = tt.load(data_path(folder, row["path"]))
        sound = 0.02 * (sound - sound.mean()) / sound.std()
        model = models.get(rate) or models.setdefault(rate, tt.AuditoryModel(rate))
        padded = np.pad(sound.double().numpy(), (0, max(0, rate // 2 - len(sound))))
        theirs = metasona.roughness_ecma(padded, rate).roughness_90_asper
        readings.append((model(sound).effective_roughness.item(), theirs))
    print(f"{len(rows)} of {folder}: rank correlation {spearmanr(readings).statistic:.2f}")
    kinds = np.array([row[kind] for row in rows])
    for name in np.unique(kinds):
        medians = np.median(np.array(readings)[kinds == name], axis=0)
        print("| {} | {:.2f} | {:.2f} |".format(name, *medians))


def compare_stimuli() -> None:
    tones, others = read_tones("fastl_zwicker_grid"), other_sounds()
    sounds = studies.am_tone(RATE, carrier=tones.carrier, rate=tones.rate)
    figure, axes = plt.subplots(
        2, 2, figsize=(9, 6.5), sharex=True, sharey=True, layout="constrained"
    )
    columns = []
    for (name, model), panel in zip(MODELS.items(), axes.flat, strict=True):
        predicted = model(sounds)
        for index, carrier in enumerate(np.unique(tones.carrier)):
            some, colour = tones.carrier == carrier, f"C{index}"
            panel.plot(tones.rate[some], tones.roughness[some], "o", color=colour, markersize=3.5)
            panel.plot(tones.rate[some], predicted[some], color=colour, label=f"{carrier:.0f} Hz")
        panel.set(title=name, xscale="log", yscale="log", ylim=(0.02, 2))
        panel.set_xticks([20, 40, 70, 150, 300], ["20", "40", "70", "150", "300"])
        panel.set_yticks([0.03, 0.1, 0.3, 1], ["0.03", "0.1", "0.3", "1"])
        panel.minorticks_off()
        readings = (f"{value:.3f}" for value in model(torch.stack(list(others.values()))))
        columns.append([f"{tones.rmse(predicted):.3f}", str(tones.hits(predicted)), *readings])
    axes[0, 0].legend(
        title="Carrier (dots: listeners)", ncols=4, fontsize="x-small", loc="lower center"
    )
    figure.supxlabel("Modulation frequency (Hz)")
    figure.supylabel("Roughness (asper)")
    figure.savefig(FIGURE, dpi=100)

    rows = ["RMSE on the 75 AM tones", "Of those, within 17 %", *others]
    for row in [("", *MODELS), ["---"] * 5, *zip(rows, *columns, strict=True)]:
        print("|", " | ".join(row), "|")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--recordings", action="store_true")
    if parser.parse_args().recordings:
        compare_recordings("environment", "class", 1)
        compare_recordings("notes", "instrument", 11)
    else:
        compare_stimuli()


if __name__ == "__main__":
    main()
