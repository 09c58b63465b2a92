"""Layers and weights that a release saved load, compute as they did, and go on learning."""

import io
import json
import pickle

import pytest
import torch

from tests.release.case import in_float64, moved_weights
from tests.release.comparison import assert_as_released
from tests.release.record import every_case

every_saved_case = every_case(lambda case: case.is_saved)
every_trainable_case = every_case(lambda case: case.is_trainable)


def load(record, case, name):
    content = record.samples[f"layers/{case.name}/{name}"]
    if name.endswith(".pickle"):
        return pickle.loads(content)
    return torch.load(io.BytesIO(content), weights_only=name == "weights.pt")


def check(record, case, variant, layer, inputs=None, *, first_only=True):
    """The first call shows most faults, at a part of the cost."""
    outputs = case.run(layer, inputs or record.inputs, first_only=first_only)
    prefix = f"{next(iter(case.calls))}/" if first_only else ""
    samples = {
        name: x for name, x in record.results(case, variant).items() if name.startswith(prefix)
    }
    assert_as_released(outputs, samples, f"{record.name}/{case.name}")
    return outputs


@every_saved_case
@torch.no_grad()
def test_a_layer_from_torch_save_gives_the_released_values(record, case):
    layer = load(record, case, "frozen.pt")
    assert [name for name in case.attributes if not hasattr(layer, name)] == []
    assert repr(layer).startswith(case.layer)
    check(record, case, "frozen", layer, first_only=False)


@every_saved_case
@torch.no_grad()
def test_a_pickled_layer_pickles_again_and_turns_to_float64(record, case):
    for variant in ("frozen", "trained") if case.is_trainable else ("frozen",):
        layer = pickle.loads(pickle.dumps(load(record, case, f"{variant}.pickle")))
        outputs = check(record, case, variant, layer.to(torch.float64), in_float64(record.inputs))
        assert next(iter(outputs.values())).dtype == torch.float64


@every_trainable_case
@pytest.mark.slow
def test_a_trained_layer_from_torch_save_goes_on_learning(record, case):
    layer = load(record, case, "trained.pt")
    before = check(record, case, "trained", layer)
    learning = json.loads(record.samples[f"layers/{case.name}/learning.json"])
    assert set(learning) <= set(moved_weights(before, layer))
    with torch.no_grad():
        after = case.run(layer, record.inputs, first_only=True)
    assert all(output.isfinite().all() for output in after.values())
    assert any(not torch.allclose(after[name], before[name], 1e-4) for name in before)


@every_trainable_case
@torch.no_grad()
def test_a_state_dict_gives_a_new_layer_the_released_values(record, case):
    layer, weights = case.build(trainable=True), load(record, case, "weights.pt")
    layer.load_state_dict(weights)
    # An optimiser's saved state knows the parameters only by their order.
    assert list(layer.state_dict()) == list(weights)
    check(record, case, "trained", layer, first_only=False)
