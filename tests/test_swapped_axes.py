import pytest
import torch

import timbre_torch as tt


@pytest.mark.parametrize("shape", [(100_000, 2), (3, 1000, 1)])
def test_time_first_is_named_before_any_work(shape):
    """The tests turn warnings into errors."""
    with pytest.raises(UserWarning, match=r"time comes last.*\(time, channel\)"):
        tt.TimbreFeatures(8000, sets=["auditory"])(torch.zeros(shape))


def test_many_short_sounds_still_get_their_results_in_small_groups():
    layer, sounds, sizes = tt.AuditorySpectrogram(8000, max_frequency=100), torch.randn(1000, 2), []
    layer.filterbank.register_forward_pre_hook(lambda _, inputs: sizes.append(len(inputs[0])))
    with pytest.warns(UserWarning, match="1000 sounds of length 2") as caught:
        frames = layer(sounds)
    assert len(caught) == 1
    assert max(sizes) <= 256
    assert torch.allclose(frames[-1], layer(sounds[-1]), atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "lengths"), [((999, 1), None), ((1000, 17), None), ((1000, 2), 2)]
)
def test_few_sounds_or_stated_lengths_draw_no_warning(shape, lengths):
    tt.FramedSignal(8000)(torch.zeros(shape), lengths)
