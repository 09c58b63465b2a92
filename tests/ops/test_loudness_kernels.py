import pytest
import torch

from tests.helpers import assert_near
from tests.ops.kernels import assert_kernel_matches, hard_sounds, kernels
from tests.tiers import quick_for
from timbre_torch import ops
from timbre_torch.psychoacoustics.loudness.model import Loudness

LAYER = Loudness(48000)


@pytest.mark.parametrize("length", quick_for([1, 2000], [1, 24, 25, 385, 2000, 30000]))
def test_band_powers(length):
    sounds = hard_sounds(length, 48000)[[0, 2, 3, 4, 6]] + 1e-3
    # Of 24 samples only the first reaches a frame, so a NaN in the middle rightly changes nothing.
    assert_kernel_matches(LAYER.bands, sounds, values=1e-4, gradients=3e-4, nan=length != 24)


@pytest.mark.parametrize("frames", quick_for([700], [1, 2, 700, 4000]))
def test_slow_decay(frames):
    bursts = torch.rand(3, 2, frames) * (torch.arange(frames) % 300 < 170)
    assert_kernel_matches(ops.slow_decay, bursts.square(), nan=False)


@pytest.mark.slow
def test_the_turns_settle_on_the_trains_of_clicks_that_need_most():
    clicks = torch.stack([torch.arange(72000) % (48000 // rate) == 0 for rate in (70, 90, 200)])
    core = LAYER.core(LAYER._powers(clicks.float(), None)[0])
    with kernels(False), torch.no_grad():
        formula = ops.slow_decay(core)
    assert_near(formula, ops.slow_decay(core), 1e-3)


@pytest.mark.parametrize("every", [0, 1, 4])
def test_loudness_pattern(every):
    core = 30 * torch.rand(3, 20, 21) ** 8 * torch.tensor([1, 0.1, 0.003])[:, None, None]
    assert_kernel_matches(lambda x: LAYER.pattern(x, every)[: 1 + bool(every)], core)
