import numpy as np
import pytest
import torch

import timbre_torch as tt
from scripts.tract_figures import RATE, distance_table
from tests.helpers import assert_near, tone
from tests.reference import tract as plain
from timbre_torch.ops.running.tables import cached_tables


@pytest.mark.parametrize(
    ("sample_rate", "frame_rate", "spacing"),
    [(8000, 400, "log"), (22050, 441, "erb"), (44100, 441, "log"), (96000, 100, "log")],
)
def test_every_channel_is_a_convolution_with_the_sampled_gammachirp(
    sample_rate, frame_rate, spacing
):
    bank = tt.GammachirpFilterbank(sample_rate, frame_rate=frame_rate, channels=20, spacing=spacing)
    sound = torch.randn(round(1.6 * sample_rate), dtype=torch.float64)  # more than one block
    centers = bank.center_frequencies.double().numpy()[:, None]
    taps = plain.gammachirp(centers, np.arange(round(0.4 * sample_rate)) / sample_rate)
    expected = plain.filterbank(sound.numpy(), taps / sample_rate, sample_rate // frame_rate)
    for channel, (ours, theirs) in enumerate(zip(bank(sound), expected, strict=True)):
        assert_near(ours, theirs, 2e-4, f"channel {channel}")


def test_frames_between_samples_read_the_continuous_response():
    bank = tt.GammachirpFilterbank(16000, channels=12)
    impulse = torch.zeros(4000, dtype=torch.float64).index_fill(0, torch.tensor(1000), 16000)
    lags = np.arange(111) / 441 - 1000 / 16000
    expected = plain.gammachirp(bank.center_frequencies.double().numpy()[:, None], lags)
    assert_near(bank(impulse), expected, 2e-4)


def test_nothing_comes_out_before_the_sound():
    sound = torch.cat([torch.zeros(RATE // 2), torch.randn(RATE // 2)])
    power = tt.GammachirpFilterbank(RATE)(sound, power=True)
    assert (power[:, :220].amax(1) < 1e-9 * power[:, 260:].mean(1)).all()


@pytest.mark.parametrize("spacing", ["log", "erb"])
def test_the_centres_are_the_programs(shared, spacing):
    ours = tt.GammachirpFilterbank(RATE, spacing=spacing).center_frequencies
    np.testing.assert_allclose(ours, distance_table(shared, spacing)["f_hz"], rtol=1e-5)


def test_a_lower_rate_only_drops_the_channels_above_nyquist():
    low, high = (tt.GammachirpFilterbank(rate).center_frequencies for rate in (8000, 48000))
    assert torch.equal(low, high[high <= 4000])


def test_a_filter_responds_most_below_its_centre():
    bank = tt.GammachirpFilterbank(RATE)
    assert bank(tone(1000), power=True)[:, 200].argmax() == 77  # centred on 1061 Hz
    frequencies = torch.arange(900, 1200, 0.25)
    best = frequencies[bank.frequency_response(frequencies)[77].abs().argmax()]
    assert abs(bank.center_frequencies[77] - 0.925 * bank.bandwidths[77] - best) < 0.3


def test_white_noise_rises_by_6_db_an_octave():
    bank = tt.GammachirpFilterbank(22050, channels=7, min_frequency=125, max_frequency=8000)
    noise = torch.randn(30 * 22050, generator=torch.Generator().manual_seed(0))
    steps = (10 * bank(noise, power=True).mean(1).log10()).diff()
    np.testing.assert_allclose(steps, 6.02, atol=0.4)


@pytest.mark.parametrize("sample_rate", [8000, 44100, 48000, 192000])
def test_one_set_of_tables_under_30_mb_serves_every_length(sample_rate):
    model, sizes = tt.TractFeatures(sample_rate), set()
    cached_tables.clear()
    for shape in [(1,), (3, sample_rate), (12 * sample_rate,)]:
        model(torch.randn(shape))
        sizes.add(cached_tables.nbytes)
    (tables,) = sizes
    assert 0 < tables < 30e6 - sum(buffer.nbytes for buffer in model.buffers())


@pytest.mark.parametrize("length", [1, 36])
def test_a_lone_frame_is_the_same_in_a_batch(length):
    bank, batch = (
        tt.GammachirpFilterbank(16000, channels=30).double(),
        torch.randn(5, 20000).double(),
    )
    together = bank(batch, torch.tensor([length, 20000, 9000, 37, 500]))
    assert_near(together[0, :, :1], bank(batch[0, :length]), 1e-9)
