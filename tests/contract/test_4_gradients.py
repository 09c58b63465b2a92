"""Along random directions, since full Jacobians of sounds this long would take hours.

Where a definition takes a hard decision, the model's own tests follow the gradient.
"""

import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.func import functional_call

from tests.contract.case import Bound, loss_of
from tests.contract.layers import CASES, every_layer

TOLERANCES = {"eps": 1e-6, "atol": 1e-7, "rtol": 1e-4}
every_variable = pytest.mark.parametrize(
    ("case", "of"),
    [
        pytest.param(case, of, id=f"{of}-{case.name}")
        for case in CASES
        for of in ("input", "parameters")
        if case.learns or of == "input"
    ],
)


def along_directions(case, of):
    """Each output's weighted sum, as a function of steps along random directions."""
    bound = Bound(case, case.build(trainable=of == "parameters").double())
    signal = case.batch(0.08).double()
    lengths = torch.tensor([signal.shape[-1], signal.shape[-1] * 3 // 4])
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
        return torch.stack(
            [loss_of({name: output}) for name, output in case.smooth(outputs).items()]
        )

    return function, torch.full((len(starts),), 0.1, dtype=torch.float64, requires_grad=True)


@every_variable
def test_first_derivatives(case, of):
    assert gradcheck(*along_directions(case, of), **TOLERANCES)


@every_variable
def test_second_derivatives(case, of):
    function, steps = along_directions(case, of)
    assert gradgradcheck(function, steps, fast_mode=True, **TOLERANCES)


@every_layer
def test_every_output_has_a_gradient(case):
    signal = case.sound().requires_grad_()
    for name, output in case.run(case.build(), signal).items():
        (gradient,) = torch.autograd.grad(loss_of({name: output}), signal, retain_graph=True)
        assert gradient.abs().max() > 0, name
