"""The block routine against direct convolution with a closed-form impulse response."""

import math
import random

import numpy as np
import pytest
import torch

from tests.helpers import assert_near
from tests.tiers import quick_for
from timbre_torch.core.bank import Filters
from timbre_torch.core.frames import FrameGrid
from timbre_torch.ops.filters.blocks import Blocks
from timbre_torch.ops.filters.direct import ShortFilters, short_filter_bank
from timbre_torch.ops.filters.plan import FilterPlan


def gabor_bank(centers, widths, delay):
    """Delayed Gaussians, so that the gains are complex and the reach lopsided."""
    centers, widths = torch.tensor([centers, widths], dtype=torch.float64)

    def response(f, select):
        gaussian = torch.exp(-math.pi * ((f - centers[select, None]) / widths[select, None]) ** 2)
        return gaussian * torch.exp(-2j * math.pi * f * delay)

    supports = tuple(
        zip((centers - 3 * widths).tolist(), (centers + 3 * widths).tolist(), strict=True)
    )
    ringing = 3 / float(widths.min())
    return Filters(response, (), supports, (ringing + delay, max(ringing - delay, 0)))


def passed_through(plan, signal):
    gains = signal.new_ones(1, plan.layout.samples)
    return plan.waveform(plan.low_spectra(signal[:, None], gains.shape[-1]), gains)[:, 0]


@pytest.mark.parametrize("seed", quick_for(range(20), range(25)))
def test_any_bank_at_any_frame_rate_equals_the_direct_sum(seed):
    draw = random.Random(seed)
    sample_rate = draw.choice([8000, 11025, 16000, 44100, 8001])
    frame_rate = draw.choice([None, 31.25, 100, 441, 4410, 86.13])
    widths = [draw.uniform(100, 500) for _ in range(5)]
    centers = sorted(draw.uniform(1600, 2400) for _ in widths)
    delay, length = draw.choice([0, 0.01, 0.05]), draw.choice([1, 50, 3000, 40000])
    signal, grid = (
        torch.randn(2, length, dtype=torch.float64),
        FrameGrid.at(sample_rate, frame_rate),
    )

    output = FilterPlan(gabor_bank(centers, widths, delay), grid, signal)(signal, None).numpy()

    assert output.shape == (2, 5, math.floor((length - 1) / grid.hop) + 1)
    frames = sorted({0, output.shape[-1] - 1, *draw.choices(range(output.shape[-1]), k=20)})
    lag = np.array(frames)[:, None] / grid.frame_rate - np.arange(length) / sample_rate - delay
    for index, (center, width) in enumerate(zip(centers, widths, strict=True)):
        kernel = (
            2
            * width
            / sample_rate
            * np.exp(-np.pi * (width * lag) ** 2 + 2j * np.pi * center * lag)
        )
        np.testing.assert_allclose(output[:, index, frames], signal.numpy() @ kernel.T, atol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_two_sided_and_short_filters_convolve_with_their_complex_taps(seed):
    draw = random.Random(seed)
    grid = FrameGrid.at(draw.choice([8000, 8001, 44100]), draw.choice([None, 31.25, 100, 441]))
    widths = [draw.uniform(400, 500) for _ in range(4)]
    # The bands lie below 0 Hz, across it, or above it.
    centers = [draw.choice([-2000, -100, 1700]) + 50.0 * i for i in [draw.random(), 1, 2, 3]]
    rate, length = grid.sample_rate, draw.choice([1, 50, 3000, 20000])
    signal = torch.randn(draw.choice([1, 16]), length, dtype=torch.float64)
    center, width = torch.tensor([centers, widths], dtype=torch.float64)

    def taps(delays):
        lag = delays[..., None] / rate
        return width / rate * torch.exp(-math.pi * (width * lag) ** 2 + 2j * math.pi * center * lag)

    last = grid.count(length) - 1
    frames = torch.tensor([0, last, *draw.choices(range(last + 1), k=8)])
    delays = frames[:, None].double() * float(grid.hop) - torch.arange(length)
    expected = torch.einsum("it,ntf->ifn", signal + 0j, taps(delays))
    bank = gabor_bank(centers, widths, 0)._replace(two_sided=True)
    plan = FilterPlan(bank, grid, signal)
    short = ShortFilters(taps, (), math.ceil(rate / 125))
    for output in (plan(signal, None), short_filter_bank(signal, None, short, grid, power=False)):
        assert output.shape == (len(signal), 4, last + 1)
        assert_near(output[..., frames], expected, 1e-9)


@pytest.mark.parametrize("block", [None, 0.001, 0.3])
@pytest.mark.parametrize("length", [1, 999, 20000])
def test_sampled_gains_past_nyquist_fold_back_as_their_taps_do(length, block):
    signal, grid = torch.randn(2, length, dtype=torch.float64), FrameGrid.at(8000, 400)
    options = {"two_sided": True, "sampled": True, "block": block}
    bank = gabor_bank([3500, 3900, 9000], [2000] * 3, 0)._replace(**options)
    lag = np.arange(-40, 41) / 8000
    output = FilterPlan(bank, grid, signal)(signal, None)
    for ours, center in zip(output[1], [3500, 3900, 9000], strict=True):
        taps = np.exp(-np.pi * (2000 * lag) ** 2 + 2j * np.pi * center * lag) / 4
        assert_near(ours, np.convolve(signal[1], taps)[40:-40:20], 1e-9)


@pytest.mark.parametrize("length", [1, 2, 999])
@pytest.mark.parametrize("frame_rate", [None, 100])
def test_a_two_sided_all_pass_counts_every_frequency_once(length, frame_rate):
    signal, grid = torch.randn(2, length, dtype=torch.float64), FrameGrid.at(8000, frame_rate)
    supports = ((-math.inf, math.inf),) * 2
    bank = Filters(lambda f, _: torch.ones(2, len(f)), (), supports, (0.01, 0.01), two_sided=True)
    plan = FilterPlan(bank, grid, signal)
    assert_near(plan(signal, None)[:, 1], signal[:, :: int(grid.hop)], 1e-12)
    assert_near(passed_through(plan, signal), signal, 1e-12)


@pytest.mark.parametrize("length", [1, 2, 999, 30000])
def test_an_all_pass_returns_the_signal_with_its_dc_and_nyquist(length):
    signal = torch.randn(1, length, dtype=torch.float64) + 1
    all_pass = Filters(lambda f, _: torch.ones_like(f)[None], (), ((0, 4000),), (0.01, 0.01))
    plan = FilterPlan(all_pass, FrameGrid.at(8000, None), signal)
    assert_near(plan(signal, None)[:, 0].real, signal, 1e-12)
    assert_near(passed_through(plan, signal), signal, 1e-12)
    decimated = FilterPlan(all_pass, FrameGrid.at(8000, 2000), signal)
    assert_near(decimated(signal, None)[:, 0].real, signal[:, ::4], 1e-12)


def test_blocks_cover_every_length_with_little_waste():
    grid = FrameGrid.at(44100, 4410)
    for length in random.Random(0).sample(range(44100, 44100 * 100), 300):
        blocks = Blocks.covering(length, grid, (0.33, 0.33))
        assert blocks.count * blocks.step * 10 >= length
        assert blocks.count * blocks.size * 10 <= 1.34 * (length + 0.34 * 44100)


@pytest.mark.parametrize("sample_rate", [8000, 8912, 22050, 44101, 192000])
@pytest.mark.parametrize("frame_rate", [1, 100, 441, 4410])
def test_whole_frame_rates_are_exact(sample_rate, frame_rate):
    grid = FrameGrid.at(sample_rate, frame_rate)
    assert grid.frame_rate == frame_rate
    assert grid.count(3 * sample_rate) == 3 * frame_rate


def test_a_frame_rate_made_from_a_hop_gives_that_hop():
    for hop in (3, 160, 441, 512, 1103):
        assert FrameGrid.at(44100, 44100 / hop).hop == hop
