"""Fit the constants of ``preset="listeners"`` by gradient descent through `Roughness`.

python -m scripts.fit_roughness                   prints the constants
python -m scripts.fit_roughness --cross-validate  leaves out every fourth tone in turn
"""

import argparse

import numpy as np
import torch
from torch import Tensor

import timbre_torch as tt
from scripts.listener_data import Tones, read_tones
from timbre_torch.auditory.roughness.constants import FITTED, KNOTS, Constants
from timbre_torch.auditory.roughness.listeners import ListenersRule
from timbre_torch.dsp.scales import hz_to_erb

SAMPLE_RATE = 22050
# The same curve at every carrier: no knowledge of the data but the 70 Hz of the reference tone.
START = Constants(
    gain=(0.06,) * len(KNOTS),
    corner=(70.0,) * len(KNOTS),
    fall=(1.0,) * len(KNOTS),
    rise=1.0,
    knee=0.3,
    trough_share=0.4,
    depth_exponent=2.0,
)
REFERENCE = Tones(*(np.array([value]) for value in (1000.0, 70.0, 1.0, 1.0)))
ITERATIONS = 120
SMOOTHNESS, SHRINKAGE = 1e-2, 1e-3
REACH = 5.5  # ERBs; a tone leaves the channels further away silent


class Predictor:
    """The roughness of fixed tones, as a function of the constants."""

    def __init__(self, tones: Tones, constants: Constants) -> None:
        model = tt.AuditoryModel(SAMPLE_RATE)
        centers = model.center_frequencies.double().numpy()
        self.rule = ListenersRule(centers, trainable=True, constants=constants)
        self._groups = []
        for carrier in np.unique(tones.carrier):
            some = tones.where(tones.carrier == carrier)
            sounds = tt.studies.am_tone(
                SAMPLE_RATE, carrier=carrier, rate=some.rate, depth=some.depth
            )
            near = np.abs(hz_to_erb(centers) - hz_to_erb(carrier)) < REACH
            stage = tt.Roughness(model.filterbank.frame_rate, center_frequencies=centers[near])
            stage.rule = ListenersRule(centers[near], trainable=True, constants=constants)
            for name in Constants._fields:
                setattr(stage.rule, name, getattr(self.rule, name))
            self._groups.append((stage, model.envelopes(sounds)[:, near]))
        self._order = np.argsort(np.argsort(tones.carrier, kind="stable"))

    def __call__(self) -> Tensor:
        """Without eta."""
        readings = [stage(envelopes).effective / stage.scale() for stage, envelopes in self._groups]
        return torch.cat(readings)[self._order]

    def constants(self) -> Constants:
        """To four digits."""
        values = {name: getattr(self.rule, name)().tolist() for name in Constants._fields}
        return Constants(**{name: _rounded(value) for name, value in values.items()})


def _rounded(value: float | list[float]) -> float | tuple[float, ...]:
    return tuple(map(_rounded, value)) if isinstance(value, list) else float(f"{value:.4g}")


def objective(predictor: Predictor, targets: Tensor) -> Tensor:
    """The first tone is the reference, which defines the unit."""
    readings = predictor()
    # Between absolute errors, which the RMSE counts, and relative ones, which listeners hear.
    misfit = ((readings / readings[0] - targets).square() / (targets + 0.1)).sum()
    changes = {
        name: (getattr(predictor.rule, name)() / torch.tensor(start)).log()
        for name, start in START._asdict().items()
    }
    bends = changes["corner"].diff().square().sum() + changes["fall"].diff().square().sum()
    size = sum(change.square().sum() for change in changes.values())
    # The ceiling is in asper, so eta has to stay near 1.
    return misfit + SMOOTHNESS * bends + SHRINKAGE * size + readings[0].log().square()


def fit(tones: Tones, start: Constants = START, iterations: int = ITERATIONS) -> Constants:
    tones = REFERENCE.joined(tones).joined(read_tones("depth_law"))
    predictor, targets = Predictor(tones, start), torch.tensor(tones.roughness).float()
    optimiser = torch.optim.LBFGS(
        predictor.rule.parameters(), max_iter=iterations, line_search_fn="strong_wolfe"
    )

    def step() -> Tensor:
        optimiser.zero_grad()
        loss = objective(predictor, targets)
        loss.backward()
        return loss

    optimiser.step(step)
    return predictor.constants()


@torch.no_grad()
def predict(tones: Tones, constants: Constants) -> np.ndarray:
    readings = Predictor(REFERENCE.joined(tones), constants)()
    return (readings[1:] / readings[0]).numpy()


def cross_validate(tones: Tones) -> np.ndarray:
    predicted, folds = np.empty_like(tones.roughness), np.arange(len(tones.roughness)) % 4
    for fold in range(4):
        left_out = tones.where(folds == fold)
        predicted[folds == fold] = predict(left_out, fit(tones.where(folds != fold)))
        print(f"quarter {fold + 1}: RMSE {left_out.rmse(predicted[folds == fold]):.4f}", flush=True)
    return predicted


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--cross-validate", action="store_true")
    options, tones = parser.parse_args(), read_tones("fastl_zwicker_grid")
    if options.cross_validate:
        predicted = cross_validate(tones)
    else:
        constants = fit(tones)
        print(f"FITTED = {constants}")
        change = np.abs(np.hstack(constants) / np.hstack(FITTED) - 1).max()
        print(f"largest difference from the shipped constants: {change:.2%}")
        predicted = predict(tones, constants)
    print(f"RMSE {tones.rmse(predicted):.4f} asper; {tones.hits(predicted)} within 17 %")


if __name__ == "__main__":
    main()
