import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from timbre_torch import ops


@pytest.mark.parametrize("length", [1, 5, 32, 33, 1000, 40000])
@pytest.mark.parametrize("from_rest", [True, False])
def test_it_is_the_recursion_at_every_level(length, from_rest):
    decay = torch.tensor([1e-3, 0.02, 0.5, 9.0])
    levels = 10 ** (-8 * torch.rand(2, 4, length // 50 + 1)).repeat_interleave(50, -1)
    values, initial = torch.rand(2, 4, length) * levels[..., :length], torch.rand(2, 4)
    smoothed = ops.smooth(values, decay, 1e-3, None if from_rest else initial)
    for channel, kept in enumerate(np.exp(-decay.double().numpy())):
        state = kept * initial[:, channel, None].double().numpy() * (not from_rest)
        expected, _ = lfilter([1 - kept], [1, -kept], values[:, channel].double(), zi=state)
        np.testing.assert_allclose(smoothed[:, channel], expected, rtol=2e-5)


def test_one_decay_serves_all_channels():
    values = torch.rand(2, 3, 70)
    shared, own = (ops.smooth(values, torch.full((count,), 0.1), 0.1) for count in (1, 3))
    torch.testing.assert_close(shared, own)
