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
@every_layer
def test_use_leaves_nothing_behind(case):
    layer = case.build()
    size = len(pickle.dumps(layer))
    for duration in (0.01, 0.2, 0.5, 0.9):
        case.run(layer, case.sound(duration))
    assert len(pickle.dumps(layer)) < 1.01 * size
