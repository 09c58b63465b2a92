import pytest
import torch

from tests.contract.case import as_real, loss_of
from tests.contract.layers import every_layer, every_learner
from timbre_torch.dsp.arithmetic import nonzero


@every_learner
def test_the_first_output_is_unchanged(case):
    frozen, trainable = case.shared(), case.build(trainable=True)
    assert not list(frozen.parameters())
    assert list(trainable.parameters())
    case.assert_same(case.run(trainable, case.batch()), case.run(frozen, case.batch()), 1e-5)


@every_learner
def test_every_parameter_gets_a_gradient(case):
    layer = case.build(trainable=True)
    loss_of(case.run(layer, case.batch())).backward()
    for name, parameter in layer.named_parameters():
        assert parameter.grad.abs().max() > 0, name


@pytest.mark.slow
@every_learner
@pytest.mark.parametrize("signs", ["up", "down", "mixed"])
def test_no_parameter_value_breaks_the_layer(case, signs):
    layer = case.build(trainable=True)
    with torch.no_grad():
        for parameter in layer.parameters():
            sign = {"up": 1, "down": -1, "mixed": torch.randn_like(parameter).sign()}[signs]
            parameter.add_(1e6 * sign)
    signal = case.batch().requires_grad_()
    outputs = case.run(layer, signal)
    loss_of(outputs).backward()
    for value in [*outputs.values(), signal.grad, *(p.grad for p in layer.parameters())]:
        assert value.isfinite().all()
    for stage in layer.modules():
        if hasattr(stage, "bandwidths"):
            assert (stage.bandwidths > 0).all()
            assert stage.center_frequencies.min() >= 0
            assert stage.center_frequencies.max() <= stage.sample_rate / 2 * (1 + 1e-6)

    # The filters must still fit the blocks and the bins that were laid out for them.
    padded = torch.nn.functional.pad(signal.detach(), (0, case.rate))
    longer = case.run(layer, padded, signal.shape[-1])
    for name in case.framed:
        longer[name] = longer[name][..., : outputs[name].shape[-1]]
    case.assert_same(longer, outputs, 1e-4)


@pytest.mark.slow
@every_learner
def test_adam_at_its_default_rate_learns_from_a_teacher(case):
    student, teacher = case.build(trainable=True), case.build(trainable=True)
    signal = case.sound(0.15)
    with torch.no_grad():
        for parameter in teacher.parameters():
            parameter.add_(0.02 * torch.randn_like(parameter).sign())
        targets = {name: as_real(value) for name, value in case.run(teacher, signal).items()}
    optimiser, losses = torch.optim.Adam(student.parameters(), lr=1e-3), []
    for _ in range(15):
        loss = sum(
            (as_real(output) - targets[name]).square().sum() / nonzero(targets[name].square().sum())
            for name, output in case.run(student, signal).items()
        )
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    assert losses[-1] < losses[0] / 2


@every_layer
def test_a_frozen_layer_has_no_state(case):
    assert not case.shared().state_dict()


@pytest.mark.slow
@every_learner
def test_the_state_dict_holds_the_parameters_and_nothing_else(case):
    trained, fresh = case.build(trainable=True), case.build(trainable=True)
    with torch.no_grad():
        for parameter in trained.parameters():
            parameter.add_(0.1 * torch.randn_like(parameter))
    assert trained.state_dict().keys() == dict(trained.named_parameters()).keys()
    fresh.load_state_dict(trained.state_dict())
    case.assert_same(case.run(fresh, case.sound()), case.run(trained, case.sound()), 0)
