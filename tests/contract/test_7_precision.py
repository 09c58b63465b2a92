import pytest
import torch

from tests.contract.layers import either_way, every_layer
from tests.tiers import quick_for
from timbre_torch.ops.running.tables import cached_tables

HALVES = [torch.float16, torch.bfloat16]


def precisions(outputs):
    return {output.dtype.to_real() for output in outputs.values()}


@either_way
def test_the_input_sets_the_precision(case, trainable):
    single, double = case.build(trainable=trainable), case.build(trainable=trainable).double()
    signal = case.sound()
    exact = case.run(double, signal.double())
    for layer in (single, double):
        for dtype in (torch.float32, torch.float64):
            outputs = case.run(layer, signal.to(dtype))
            assert precisions(outputs) == {dtype}
            case.assert_same(outputs, exact, 1e-4)


@every_layer
@pytest.mark.parametrize("half", quick_for([torch.bfloat16], HALVES))
def test_half_precision_is_computed_in_float32(case, half):
    signal = case.sound().to(half)
    expected = case.run(case.shared(), signal.float())
    cached_tables.clear()  # so that they are built under autocast too
    with torch.autocast("cpu", dtype=half):
        under_autocast = case.run(case.build(), signal.float())
    half_input, half_layer = (
        case.run(case.shared(), signal),
        case.run(case.build().to(half), signal),
    )
    for outputs in (half_input, half_layer, under_autocast):
        assert precisions(outputs) == {torch.float32}
        case.assert_same(outputs, expected, 0)


@every_layer
def test_input_of_the_wrong_type_gets_a_hint(case):
    with pytest.raises(TypeError, match="scale integer samples"):
        case.run(case.shared(), (case.sound() * 32767).short())
    with pytest.raises(TypeError, match=r"torch\.as_tensor"):
        case.run(case.shared(), case.sound().numpy())
    with pytest.raises(TypeError, match=r"timbre_torch\.load\(path\)"):
        case.run(case.shared(), "note.wav")


@every_layer
def test_a_bad_option_is_named(case):
    bad_flag = {"trainable": "yes"} if case.learns else {}
    for name, value in {**case.bad_options, **bad_flag}.items():
        with pytest.raises(ValueError, match=name):
            case.build(**{name: value})
    for rate in case.bad_rates if case.takes_rate else ():
        with pytest.raises(
            ValueError, match=r"(sample|frame)_rate must be a number (from|of at least) \d"
        ):
            case.build(rate)


@pytest.mark.slow
@every_layer
def test_the_default_dtype_changes_nothing(case):
    signal = case.batch(0.05).float()
    lengths = torch.tensor([signal.shape[-1], 100])
    expected = case.run(case.build(trainable=True), signal, lengths)
    torch.set_default_dtype(torch.float64)
    try:
        outputs = case.run(case.build(trainable=True), signal, lengths)
    finally:
        torch.set_default_dtype(torch.float32)
    assert precisions(outputs) == {torch.float32}
    case.assert_same(outputs, expected, 1e-5)
