import pytest
import torch

from tests.contract.case import loss_of
from tests.contract.layers import every_layer
from tests.helpers import assert_near, note, tone
from tests.tiers import quick_for

PADDINGS = {
    "zeros": torch.zeros_like,
    "noise": lambda signal: 10 * torch.randn_like(signal),
    "nan": lambda signal: torch.full_like(signal, torch.nan),
}


def padded_batch(items, padding):
    lengths = torch.tensor([item.shape[-1] for item in items])
    shape = len(items), *items[0].shape[:-1], int(lengths.max()) + 7
    batch = PADDINGS[padding](items[0].new_empty(shape))
    for row, item in zip(batch, items, strict=True):
        row[..., : item.shape[-1]] = item
    return batch, lengths


@every_layer
@pytest.mark.parametrize("padding", quick_for(["nan"], PADDINGS))
def test_an_item_gets_what_it_gets_alone(case, padding):
    rate = case.rate
    sounds = [
        1e3 * note(1.3, rate, seed=1),
        1e-3 * note(0.41, rate, seed=2),
        torch.cat([tone(440, 0.2, rate, rate=70), torch.zeros(rate // 2)]),
        torch.randn(37),
        torch.ones(1),
    ]
    layer, items = case.shared(), [case.feed(sound) for sound in sounds]
    together = case.run(layer, *padded_batch(items, padding))
    for index, item in enumerate(items):
        outputs = {name: output[index] for name, output in together.items()}
        for name in case.framed:
            frames = case.frames(layer, item.shape[-1], name)
            assert not outputs[name][..., frames:].any(), f"{name} is not zero past the end"
            outputs[name] = outputs[name][..., :frames]
        case.assert_same(outputs, case.run(layer, item), 1e-4)


@every_layer
def test_padding_gets_no_gradient_and_spoils_none(case):
    layer = case.shared()
    batch, lengths = padded_batch([case.sound(0.2), case.sound(0.1)], "nan")
    loss_of(case.run(layer, batch.requires_grad_(), lengths)).backward()
    assert batch.grad.isfinite().all()
    assert batch.grad[1, ..., : lengths[1]].any()
    assert not batch.grad[1, ..., lengths[1] :].any()


@every_layer
@pytest.mark.parametrize("duration", quick_for([2.0], [1.0, 1.49, 1.86, 2.0]))
def test_the_end_does_not_wrap_round_to_the_start(case, duration):
    layer, rate = case.shared(), case.rate
    burst = torch.randn(rate // 20)
    sound = torch.cat([torch.zeros(round(duration * rate) - len(burst)), burst])
    signal = case.feed(sound) * (sound != 0)
    outputs = case.run(layer, signal)
    for name in case.framed:
        start = outputs[name][..., : case.frames(layer, rate // 10, name)]
        if name in case.levels:
            start = start - start[..., :1]
        assert start.abs().max() <= 1e-4 * outputs[name].abs().max(), name
    if not case.framed:
        longer = torch.nn.functional.pad(signal, (0, rate))
        case.assert_same(case.run(layer, longer, signal.shape[-1]), outputs, 1e-4)


@pytest.mark.slow
@every_layer
def test_lengths_may_be_a_list_or_cover_the_outer_dimensions(case):
    layer, signal = case.shared(), case.batch(0.1, 4).unflatten(0, (2, 2))
    short = case.run(layer, signal, [300, 200])
    full = case.run(layer, signal, torch.tensor([[300, 300], [200, 200]], dtype=torch.int32))
    for name in full:
        assert_near(short[name], full[name], 0)


@every_layer
@pytest.mark.parametrize(
    ("lengths", "error", "message"),
    [
        ([0, 5], ValueError, "lengths must be from 1 to"),
        ([5, 10**6], ValueError, "lengths must be from 1 to"),
        ([5, 5, 5], ValueError, r"lengths must have the input's leading shape \(2,\)"),
        ([1.0, 0.5], TypeError, "lengths must be whole numbers"),
    ],
)
def test_bad_lengths_are_named(case, lengths, error, message):
    with pytest.raises(error, match=message):
        case.run(case.shared(), case.batch(0.1), lengths)
