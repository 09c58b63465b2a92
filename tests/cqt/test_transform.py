import math
import random

import numpy as np
import pytest
import torch

from tests.helpers import assert_near, note, tone
from tests.reference.cqt import direct_sum
from timbre_torch.cqt.transform import CQT


def assert_is_the_direct_sum(sound, sample_rate, frames=None, **options):
    cqt = CQT(sample_rate, **options)
    output = cqt(sound)
    frames = np.arange(output.shape[-1]) if frames is None else np.array(frames) % output.shape[-1]
    steps = options.get("bins_per_octave", 12)
    frequencies = options.get("min_frequency", 32.7) * 2 ** (np.arange(len(output)) / steps)
    centers = frames * sample_rate / cqt.frame_rate
    expected = direct_sum(
        sound.double().numpy(),
        sample_rate,
        frequencies,
        centers,
        steps,
        options.get("filter_scale", 1),
    )
    assert np.abs(output[:, frames].numpy() - expected).max() <= 1e-3 * output.abs().max()


SOUNDS = {
    "note": lambda: note(0.7, 16000, 55),
    "noise": lambda: torch.randn(9000),
    "impulse": lambda: torch.eye(1, 9000).roll(4000)[0],
    "DC": lambda: torch.ones(12000),
    "near Nyquist": lambda: tone(7900, 0.5, 16000),
    "one sample": lambda: torch.ones(1),
}


@pytest.mark.parametrize("sound", SOUNDS)
def test_it_is_the_direct_sum(sound):
    assert_is_the_direct_sum(SOUNDS[sound](), 16000)


@pytest.mark.parametrize("seed", range(16))
def test_it_is_the_direct_sum_for_any_options(seed):
    draw = random.Random(seed)
    rate = draw.choice([8000, 11025, 22050, 44100, 48000])
    assert_is_the_direct_sum(
        torch.randn(round(rate * draw.choice([0.01, 1, 25]))),
        rate,
        frames=[0, -1, *draw.choices(range(10_000), k=3)],
        hop=draw.choice([0.032, 0.005, 512 / rate, 0.25]),
        min_frequency=draw.choice([27.5, 100, 1500]),
        max_frequency=draw.choice([None, 2000]),
        bins_per_octave=draw.choice([3, 12, 19, 36]),
        filter_scale=draw.choice([0.3, 1, 2]),
    )


def test_a_hop_of_one_sample_is_the_direct_sum_too():
    assert_is_the_direct_sum(torch.randn(2000), 8000, frames=[0, 1, 777, -1], hop=1 / 8000)


def test_it_has_librosas_bins_scaling_and_centring(bass):
    sound, reference = bass
    cqt = CQT(16000).double()
    assert_near(cqt.center_frequencies, reference["f_hz"], 1e-12)
    ours, theirs = cqt(sound).abs(), reference["power_cqt"][:, :125].sqrt()
    assert (ours - theirs)[:, 10:-10].norm() < 0.04 * theirs[:, 10:-10].norm()


@pytest.mark.parametrize("index", [0, 30, 47, 48, 90])
def test_a_cosine_reads_half_the_root_of_the_window_and_its_phase_at_the_frame(index):
    frequency, t = 32.7 * 2 ** (index / 12), torch.arange(16000, dtype=torch.float64) / 16000
    value = CQT(16000).double()(torch.cos(2 * math.pi * frequency * t + 1))[index, 15]
    expected = math.sqrt(17.3316 * 16000 / frequency) / 2
    expected *= np.exp(1j * (2 * math.pi * frequency * 15 * 0.032 + 1))
    assert value.item() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("rate", "bins"), [(16000, 95), (22050, 101), (44100, 113)])
def test_the_defaults_are_the_papers_at_every_rate(rate, bins):
    cqt = CQT(rate)
    assert cqt(torch.ones(4 * rate)).shape == (bins, 125)
    assert cqt.frame_rate == 31.25


def test_a_range_of_whole_octaves_and_a_hop_in_samples_are_kept():
    cqt = CQT(22050, hop=512 / 22050, max_frequency=32.7 * 2**7, bins_per_octave=24)
    assert cqt(torch.ones(5121)).shape == (7 * 24, 11)
    assert cqt.frame_lengths(5120) == 10
    with pytest.raises(ValueError, match="no bin lies from min_frequency=100 to max_frequency=101"):
        CQT(8000, min_frequency=100, max_frequency=101)


def test_a_large_batch_gives_each_item_its_own_values_and_gradient():
    cqt, sounds = CQT(44100), torch.randn(17, 20000, requires_grad=True)
    together, alone = cqt(sounds, power=True), cqt(sounds[4], power=True)
    assert_near(together[4], alone, 1e-5)
    assert_near(*(torch.autograd.grad(x.sum(), sounds)[0] for x in (together[4], alone)), 1e-5)


def test_power_is_the_squared_modulus():
    cqt, sound = CQT(8000), note(0.3, 8000)
    assert_near(cqt(sound, power=True), cqt(sound).abs().square(), 1e-6)


def test_the_bandwidths_are_those_that_white_noise_meets():
    # With a gain of root N at the centre, noise of variance 1 gives N times the relative bandwidth.
    cqt = CQT(8000, min_frequency=200, hop=0.01)
    measured = cqt(torch.randn(400_000), power=True).mean(-1)
    assert torch.allclose(measured, 17.3316 / cqt.center_frequencies * cqt.bandwidths, rtol=0.15)


@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_it_is_still_the_direct_sum_at_the_limits_of_training(signs):
    cqt, sound = CQT(8000, trainable=True), torch.randn(6000)
    with torch.no_grad():
        cqt.centers.change.fill_(100 * signs[0])
        cqt.durations.change.fill_(100 * signs[1])
        frequencies, output = cqt.center_frequencies.double().numpy(), cqt(sound)
    scale = 1.5 ** signs[1] * 2 ** (signs[0] / 24)
    expected = direct_sum(sound.numpy(), 8000, frequencies, np.arange(0, 6000, 256), 12, scale)
    assert_near(output, expected, 1e-3)
