"""Draw docs/roughness.png and print the table of docs/roughness.md. Needs the extra ``bench``."""

from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
import metasona
import numpy as np
import torch
from torch import Tensor

import timbre_torch as tt
from scripts.listener_data import read_tones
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


def main() -> None:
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


if __name__ == "__main__":
    main()
