from itertools import product

import pytest
import torch

from tests.contract.layers import CASES, every_layer, in_its_tier
from tests.tiers import quick_for

LENGTHS = [1, 160, 161, 1234]
every_framed_layer = pytest.mark.parametrize(
    "case", [in_its_tier(case) for case in CASES if case.framed and case.takes_rate]
)


@every_layer
@pytest.mark.parametrize("leading", quick_for([(2, 1, 2)], [(1,), (3,), (2, 1, 2)]))
def test_any_leading_dimensions(case, leading):
    layer, items = case.shared(), case.batch(0.1, torch.Size(leading).numel())
    together = case.run(layer, items.unflatten(0, leading))
    alone = [case.run(layer, item) for item in items]
    stacked = {
        name: torch.stack([one[name] for one in alone]).unflatten(0, leading) for name in together
    }
    case.assert_same(together, stacked, 1e-4)


@every_layer
@pytest.mark.parametrize("length", quick_for([1, 161], LENGTHS))
def test_time_comes_last_and_the_layer_tells_its_frames(case, length):
    layer = case.shared()
    outputs = case.run(layer, case.sound()[..., :length])
    longer = case.run(layer, case.sound())
    for name, output in outputs.items():
        if name in case.framed:
            assert output.shape == (*longer[name].shape[:-1], case.frames(layer, length, name))
        else:
            assert output.shape == longer[name].shape
    for name in case.framed if case.takes_rate else ():
        clock = case.clock(layer, name)
        times, frames = clock.frame_times(length), case.frames(layer, length, name)
        assert torch.allclose(times, torch.arange(frames) / clock.frame_rate)
        assert times[-1] < (length + case.has_frame_at_end / 2) / case.rate


@every_framed_layer
def test_the_frames_reach_the_end_of_the_sound(case):
    for name, length in product(case.framed, LENGTHS):
        clock = case.clock(case.shared(), name)
        last = clock.frame_times(length)[-1]
        assert length / case.rate <= last + 1 / clock.frame_rate + 1 / case.rate


@every_layer
@pytest.mark.parametrize("padded", quick_for([True], [False, True]))
def test_inputs_are_not_modified(case, padded):
    signal = case.batch(2.0)
    lengths = torch.tensor([signal.shape[-1], 100])
    before = signal.clone()
    case.run(case.shared(), signal, lengths if padded else None)
    assert torch.equal(signal, before)
    assert lengths.tolist() == [signal.shape[-1], 100]


@every_layer
def test_memory_layout_does_not_matter(case):
    layer, signal = case.shared(), case.batch(0.1)
    strided = signal.transpose(0, -1).contiguous().transpose(0, -1)
    case.assert_same(case.run(layer, strided), case.run(layer, signal), 1e-5)


@every_layer
def test_an_empty_input_is_refused(case):
    with pytest.raises(ValueError, match="no empty dimension"):
        case.run(case.shared(), case.batch()[..., :0])
