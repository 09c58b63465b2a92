import pytest
import scipy.signal
import torch

from scripts.toolbox_matlab import errors, reference_values
from tests.helpers import assert_near, note
from tests.tiers import quick_for
from tests.toolbox.sounds import toolbox
from timbre_torch.toolbox.matlab.filters import circular_analytic


@pytest.mark.parametrize("index", quick_for([0], range(12)))
def test_all_126_values_of_all_12_sounds_agree(shared, index):
    folder = shared / "reference" / "toolbox"
    sounds = reference_values(folder)
    assert [len(values) for values in sounds.values()] == [126] * 12
    sound, expected = list(sounds.items())[index]
    for name, error in errors(folder / f"{sound}.flac", expected).items():
        assert error <= 1e-3, f"{name} of {sound}"


def test_each_item_gets_the_analytic_signal_of_its_own_length():
    lengths = torch.tensor([64, 63, 10, 3, 2, 1])
    signals = torch.randn(6, 64, dtype=torch.float64) * (torch.arange(64) < lengths[:, None])
    for row, signal, n in zip(circular_analytic(signals, lengths), signals, lengths, strict=True):
        assert_near(row[:n], scipy.signal.hilbert(signal[:n].numpy()), 1e-12)


def test_an_item_in_a_batch_gets_what_it_gets_alone():
    model, lengths = toolbox(8000, "matlab"), [9000, 3001, 60]
    batch = torch.stack([note(1.2, 8000, 200 + 50 * i, seed=i) for i in range(3)]).double()
    for row, sound, length in zip(model.summary(batch, lengths), batch, lengths, strict=True):
        torch.testing.assert_close(row, model.summary(sound[:length]), rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize(
    "sound", [torch.zeros(900), torch.ones(1), torch.ones(900), note(0.3, 8000)]
)
def test_values_and_gradients_are_finite(sound):
    sound = sound.clone().requires_grad_()
    summary = toolbox(8000, "matlab").summary(sound)
    summary.sum().backward()
    assert summary.isfinite().all()
    assert sound.grad.isfinite().all()


@pytest.mark.slow
def test_no_value_is_read_back():
    model = type(toolbox())(8000, conventions="matlab", trainable=True).to("meta")
    lengths = torch.empty(2, dtype=torch.long, device="meta")
    assert model.summary(torch.empty(2, 4000, device="meta"), lengths).shape == (2, 164)
