import copy
import pickle

import pytest
import torch

from tests.contract.case import loss_of
from tests.contract.layers import either_way, every_layer, every_learner
from tests.tiers import quick_for
from timbre_torch.ops.running.tables import cached_tables

CHANGES = {
    "pickle": lambda layer: pickle.loads(pickle.dumps(layer)),
    "deepcopy": copy.deepcopy,
    "to": lambda layer: layer.to(torch.float64).to("cpu", torch.float32),
}


@either_way
@pytest.mark.parametrize("change", quick_for(["pickle"], CHANGES))
def test_a_used_layer_survives(case, change, trainable):
    layer = case.build(trainable=trainable)
    before = case.run(layer, case.sound())
    case.assert_same(case.run(CHANGES[change](layer), case.sound()), before, 0)


@pytest.mark.slow
@every_layer
def test_a_layer_built_on_meta_can_be_filled_in(case):
    with torch.device("meta"):
        layer = case.build()
    layer.to_empty(device="cpu")
    case.assert_same(case.run(layer, case.sound()), case.run(case.shared(), case.sound()), 0)


def trained(case):
    layer = case.build(trainable=True)
    for parameter in layer.parameters():
        parameter.data.normal_(0, 0.01)
    return layer


@pytest.mark.slow
@every_layer
def test_a_layer_built_on_meta_can_be_assigned_its_weights(case):
    source, signal = trained(case), case.sound(0.05)
    with torch.device("meta"):
        layer = case.build(trainable=True)
    layer.load_state_dict(source.state_dict(), assign=True)
    case.assert_same(case.run(layer, signal), case.run(source, signal), 0)


@either_way
def test_training_after_inference_mode(case, trainable):
    layer = case.build(trainable=trainable)
    cached_tables.clear()  # or the first call was an earlier test's
    with torch.inference_mode():
        case.run(layer, case.sound())
    signal = case.sound().requires_grad_()
    loss_of(case.run(layer, signal)).backward()
    assert all(leaf.grad.any() for leaf in [signal, *layer.parameters()])


@pytest.mark.slow
@every_learner
def test_no_stale_filters_after_an_optimiser_step(case):
    layer, fresh = case.build(trainable=True), case.build(trainable=True)
    before = loss_of(case.run(layer, case.sound()))
    before.backward()
    torch.optim.Adam(layer.parameters(), lr=0.01).step()
    after = case.run(layer, case.sound())
    assert loss_of(after) != before
    fresh.load_state_dict(layer.state_dict())
    case.assert_same(after, case.run(fresh, case.sound()), 0)


@pytest.mark.slow
@every_learner
def test_a_frozen_layer_keeps_its_results_and_its_weights(case):
    source, other, signal = trained(case), trained(case), case.sound(0.05).float()
    layer = copy.deepcopy(source).freeze()
    assert not list(layer.parameters())
    assert layer.state_dict().keys() == source.state_dict().keys()
    with torch.no_grad():
        case.assert_same(case.run(layer, signal), case.run(source, signal), 0)
        layer.load_state_dict(other.state_dict())
        case.assert_same(case.run(layer, signal), case.run(other, signal), 0)


@pytest.mark.slow
@every_learner
@pytest.mark.parametrize("on_accelerator", [False, True])
def test_a_trained_layer_keeps_its_filters_once_frozen(case, on_accelerator, monkeypatch):
    layer, signal = trained(case).requires_grad_(False), case.sound(0.05).float()
    if on_accelerator:
        monkeypatch.setattr("timbre_torch.ops.running.tiles.TILED_DEVICES", ())
        layer.freeze()
    cached_tables.clear()
    case.run(layer, signal)
    before = dict(cached_tables._devices.get(signal.device, {}))
    case.run(layer, signal)
    after = cached_tables._devices.get(signal.device, {})
    built = {key[0].__name__ for key, entry in after.items() if entry is not before.get(key)}
    # These follow distances that a caller may pass in and later change, so a GPU cannot keep them.
    assert built <= ({"_surrounds", "_box_weights", "_banded"} if on_accelerator else set())


@pytest.mark.slow
@every_layer
def test_use_leaves_nothing_behind(case):
    layer = case.build()
    size = len(pickle.dumps(layer))
    for duration in (0.01, 0.2, 0.5, 0.9):
        case.run(layer, case.sound(duration))
    assert len(pickle.dumps(layer)) < 1.01 * size
