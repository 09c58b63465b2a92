import pytest
import torch

import timbre_torch as tt
from tests.contract.case import loss_of
from tests.contract.layers import every_layer
from tests.contract.work import Work
from tests.helpers import assert_near, note


def spoil(signal):
    """Items 1 and 3 get one bad sample each."""
    spoilt = signal.clone()
    spoilt[1].view(-1)[7], spoilt[3].view(-1)[-1] = torch.nan, torch.inf
    return spoilt


def of_items(outputs, items):
    return {name: output[items] for name, output in outputs.items()}


@every_layer
def test_a_bad_item_reads_nan_and_spoils_no_other(case):
    layer, signal = case.build(), case.batch(0.05, 4)
    spoilt = spoil(signal).requires_grad_()
    outputs = case.run(layer, spoilt)
    for name, output in of_items(outputs, [1, 3]).items():
        assert output.isnan().all(), name
    case.assert_same(of_items(outputs, [0, 2]), case.run(layer, signal[[0, 2]]), 1e-4)
    loss_of(outputs).backward()
    assert spoilt.grad.isfinite().all()
    assert spoilt.grad[0].any()
    assert not spoilt.grad[[1, 3]].any()


@pytest.mark.parametrize("wrap", [lambda layer: layer, torch.vmap], ids=["plain", "unread"])
def test_the_parameters_learn_from_the_other_items(wrap):
    """Under `vmap`, as on a GPU, the values cannot be read."""
    layer = tt.AuditorySpectrogram(8000, trainable=True)
    sounds = torch.stack([note(0.05, 8000, seed=seed) for seed in range(4)])
    sounds[2, -1] = -torch.inf  # in the padding
    lengths = torch.tensor([400, 400, 399, 400])
    frames = wrap(layer)(spoil(sounds), lengths)
    assert frames.isnan().flatten(1).all(1).tolist() == [False, True, False, True]
    found, expected = (
        torch.autograd.grad(output.nansum(), list(layer.parameters()))
        for output in (frames, layer(sounds[::2], lengths[::2]))
    )
    for ours, theirs in zip(found, expected, strict=True):
        assert_near(ours, theirs, 1e-4)


def test_a_bad_sound_reads_nan_under_each_mask():
    sounds = spoil(torch.randn(4, 400))[:, None]
    output = tt.ModulationFilter(8000).spectrogram(sounds, mask=torch.ones(3, 1, 1))
    assert output.isnan().flatten(2).all(2).tolist() == [[False] * 3, [True] * 3] * 2


def test_the_stages_of_an_analyser_do_not_look_again():
    layer = tt.AuditoryModel(8000).to("meta")
    with Work() as work:
        layer.summary(torch.empty(2, 400, device="meta"))
    assert work.operators["aten::all.dim"] == 1
