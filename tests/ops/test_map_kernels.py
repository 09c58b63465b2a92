"""The kernels for maps of levels, against their formulas."""

import pytest
import torch

import timbre_torch as tt
from tests.helpers import assert_near
from tests.ops.kernels import assert_kernel_matches, hard_sounds, kernels
from timbre_torch import ops

SHAPES = [(1, 1, 1), (2, 3, 2), (3, 11, 37)]


def normal(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed))


def sparse(*shape):
    """Half are zero, but none in the middle column."""
    return normal(*shape, seed=1).relu() + (torch.arange(shape[1]) == shape[1] // 2)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("lags", [1, 15])
def test_sums_over_neighbours(shape, lags):
    cells, weights = normal(*shape), (sparse(shape[1], lags), sparse(shape[1], shape[1]))
    assert_kernel_matches(ops.box_rms, cells, *weights)
    assert_kernel_matches(ops.contrasts, 600 * cells, *weights)


def test_boxes_over_silence():
    cells = normal(3, 5, 40) * torch.tensor([0, 1e-10, 1])[:, None, None] * (torch.arange(40) < 9)
    assert_kernel_matches(ops.box_rms, cells, sparse(5, 7), sparse(5, 5))


@pytest.mark.parametrize("shape", SHAPES)
def test_levels_and_gates(shape):
    first, second, weights = (normal(*shape, seed=seed) for seed in (2, 3, 4))
    floor = normal(*shape[:2], 1).exp()
    assert_kernel_matches(lambda *x: ops.level_above(*x, 3), (4 * first).exp(), floor)
    assert_kernel_matches(lambda x: ops.fade_in(x, 10), 5 + 6 * first)

    def gated(first, second, weights, midpoint, slope):
        return ops.gated_sums((first, second), (weights, weights.square()), midpoint, slope).log()

    gate = torch.tensor(8.0), torch.tensor(2.5)
    assert_kernel_matches(gated, 8 + 2 * first, 8 + second, weights.exp(), *gate)


def test_the_stages_on_hard_sounds():
    model = tt.TractFeatures(8000)
    with kernels(False):
        levels = model(hard_sounds(801, 8000)).cochleagram
    levels = levels + normal(*levels.shape[1:])
    assert_kernel_matches(lambda x: model.average(model.center_surround(x)), levels, values=1e-4)


def test_a_broad_bank_keeps_none_of_its_gains_for_the_backward_pass():
    bank = tt.GammachirpFilterbank(8000, channels=6, max_frequency=900, trainable=True)
    frequencies, sizes = torch.linspace(0, 4000, 999), []

    def note_size(tensor):
        sizes.append(tensor.numel())
        return tensor

    def total(parameters):
        return torch.func.functional_call(bank, parameters, (normal(99),), {"power": True}).sum()

    with torch.autograd.graph.saved_tensors_hooks(note_size, lambda tensor: tensor):
        bank.frequency_response(frequencies)
    assert max(sizes) <= len(frequencies)

    parameters = dict(bank.named_parameters())
    total(parameters).backward()
    for name, expected in torch.func.grad(total)(parameters).items():
        assert_near(parameters[name].grad, expected, 1e-4, name)
