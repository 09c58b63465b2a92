"""How steady the attack of bowed and blown notes is under a level ramp of 1 dB.

python -m scripts.measure_attack
"""

import numpy as np
import torch

import timbre_torch as tt
from scripts.listener_data import data_path

RATE = 44100
STRUCK = ["guitar", "harp", "marimba", "piano", "xylophone"]


def attacks(robust: bool, step: int = 1) -> np.ndarray:
    """(ramp, note): as recorded, rising and falling, for every `step`-th sustained note."""
    notes = tt.studies.list_sounds(data_path("notes"))
    sounds = [tt.load(path)[0] for path in notes[~notes["instrument"].isin(STRUCK)]["path"][::step]]
    attack = tt.studies.TimbreVectorizer(RATE, features=["toolbox.envelope.attack"], robust=robust)
    return np.hstack(
        [
            attack.transform(x * 10 ** (torch.linspace(0, db, len(x)) / 20) for x in sounds)
            for db in (0, 1, -1)
        ]
    ).T


def share_changed(seconds: np.ndarray) -> float:
    """By more than 1.5 times, under either ramp."""
    return float((abs(np.log(seconds[1:] / seconds[0])) > np.log(1.5)).any(0).mean())


if __name__ == "__main__":
    for mode in ("default", "robust"):
        found = attacks(mode == "robust")
        changed, long = share_changed(found), (found[0] > 0.5).mean()
        print(f"{mode}, {found.shape[1]} notes: {changed:.1%} change, {long:.1%} last over 0.5 s")
