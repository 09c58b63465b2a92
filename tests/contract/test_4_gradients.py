"""Along random directions, since full Jacobians of sounds this long would take hours.

Where a definition takes a hard decision, the model's own tests follow the gradient.
"""

import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.func import functional_call

from tests.contract.case import Bound, loss_of
from tests.contract.layers import CASES, every_layer, in_its_tier

TOLERANCES = {"atol": 1e-7, "rtol": 1e-4}
every_variable = pytest.mark.parametrize(
    ("case", "of"),
    [
        in_its_tier(case, of, id=f"{of}-{case.name}")
        for case in CASES
        for of in ("input", "parameters")
        if case.learns or of == "input"
    ],
)


def padded_pair(case):
    signal = case.batch(0.08).double()
    return signal, torch.tensor([signal.shape[-1], signal.shape[-1] * 3 // 4])


def along_directions(case, of):
    """Each output's weighted sum, as a function of steps along random directions."""
    bound = Bound(case, case.build(trainable=of == "parameters").double())
    signal, lengths = padded_pair(case)
    starts = dict(bound.named_parameters()) if of == "parameters" else {"a": signal, "b": signal}
    size = 0.1 if of == "parameters" else 1e-3
    directions = {name: size * torch.randn_like(start) for name, start in starts.items()}

    def function(steps):
        moves = {name: step * directions[name] for name, step in zip(starts, steps, strict=True)}
        if of == "parameters":
            moved = {name: starts[name].detach() + move for name, move in moves.items()}
            outputs = functional_call(bound, moved, (signal, lengths))
        else:
            outputs = bound(signal + sum(moves.values()), lengths)
        return tuple(loss_of({name: output}) for name, output in case.smooth(outputs).items())

    return function, torch.full((len(starts),), 0.1, dtype=torch.float64, requires_grad=True)


@every_layer
def test_the_slope_along_one_direction(case):
    """One step moves the input and all parameters, so that one backward pass checks them all."""
    bound = Bound(case, case.build(trainable=True).double())
    signal, lengths = padded_pair(case)
    starts = {name: parameter.detach() for name, parameter in bound.named_parameters()}
    turns = {name: 0.1 * torch.randn_like(start) for name, start in starts.items()}
    direction = 1e-3 * torch.randn_like(signal)

    def losses(step):
        moved = {name: start + step * turns[name] for name, start in starts.items()}
        outputs = functional_call(bound, moved, (signal + step * direction, lengths))
        outputs = case.smooth(outputs)
        if case.features:
            return outputs["output"].flatten()
        return torch.stack([loss_of({name: output}) for name, output in outputs.items()])

    # With everything on the move, a longer step would cross the kink of some rectifier.
    step, eps = torch.tensor(0.1, dtype=torch.float64, requires_grad=True), case.finite_step / 10
    with torch.no_grad():
        slopes = (losses(step + eps) - losses(step - eps)) / (2 * eps)
    # Each output or feature gets the same say in the sum, unless it hardly moves.
    weights = 1 / slopes.where(slopes.abs() > 1e-2, 1e-2)
    (found,) = torch.autograd.grad(weights @ losses(step), step)
    assert found.item() == pytest.approx((weights @ slopes).item(), abs=1e-4 * len(slopes) ** 0.5)


@pytest.mark.slow
@every_variable
def test_first_derivatives(case, of):
    # Apart, each output's backward pass visits only its own stages. The check of undefined
    # gradients would visit all for each; the second derivatives have it.
    assert gradcheck(
        *along_directions(case, of), eps=case.finite_step, check_undefined_grad=False, **TOLERANCES
    )


@pytest.mark.slow
@every_variable
def test_second_derivatives(case, of):
    function, steps = along_directions(case, of)
    assert gradgradcheck(
        lambda x: torch.stack(function(x)), steps, eps=1e-6, fast_mode=True, **TOLERANCES
    )


@every_layer
def test_every_output_has_a_gradient(case):
    signal = case.sound().requires_grad_()
    for name, output in case.run(case.shared(), signal).items():
        (gradient,) = torch.autograd.grad(loss_of({name: output}), signal, retain_graph=True)
        assert gradient.abs().max() > 0, name
