import math

import numpy as np
import pytest
import torch
import torchaudio

import timbre_torch as tt
from tests.contract.work import Work
from tests.helpers import assert_near, note, tone
from tests.ops.kernels import assert_kernel_matches, hard_sounds
from tests.reference import cochleagram as plain

UNCOMPRESSED = {"compression": "power", "exponent": 1, "floor": 1e-20}


def by_the_equations(layer, sound):
    quantities = layer.center_frequencies, layer.bandwidths, layer.window()
    bank = (values.detach().double().numpy() for values in quantities)
    arguments = layer.sample_rate, *bank, layer.frame_rate, layer.modulation_rates
    return torch.from_numpy(plain.planes(sound.double().numpy(), *arguments))


def note_and_clicks(rate):
    sound = note(0.25, rate)
    sound[:: rate // 11] += 0.5
    return sound


@pytest.mark.parametrize(
    ("rate", "options"),
    [
        (16000, {}),
        (22050, {"n_channels": 9}),
        (8000, {"n_channels": 20, "frame_rate": 62.5, "window": 0.025}),
        (44100, {"n_channels": 12, "min_frequency": 300, "max_frequency": 900, "frame_rate": 400}),
    ],
)
def test_a_few_readings_give_the_mean_of_every_sample(rate, options):
    layer, sound = tt.Cochleagram(rate, **options), note_and_clicks(rate)
    expected = (by_the_equations(layer, sound)[0] + layer.compression.floor()[:, None]).log()
    errors = (layer(sound) - expected).abs() * 10 / math.log(10)
    assert errors.mean() < 0.005  # dB
    assert errors.max() < 0.3


def test_it_follows_the_equations_wherever_training_has_taken_it():
    layer = tt.Cochleagram(8000, n_channels=32, trainable=True, **UNCOMPRESSED)
    for quantity in (layer.centers, layer.widths, layer.window):
        quantity.change.data = 9 * torch.randn(32).sign()
    sound = note_and_clicks(8000)
    ratios = layer(sound) / by_the_equations(layer, sound)[0]
    assert (10 * ratios.log10()).abs().mean() < 0.1


def test_the_depths_follow_their_equation():
    layer = tt.Cochleagram(8000, n_channels=32, modulation_rates=[50, 220], **UNCOMPRESSED)
    sound = note_and_clicks(8000)
    errors = (layer(sound) - by_the_equations(layer, sound))[1:].abs()
    assert errors.mean() < 1e-3
    assert errors.max() < 0.05


def test_a_sine_reads_its_squared_amplitude_and_a_beat_its_depth():
    layer = tt.Cochleagram(16000, modulation_rates=[100, 200], **UNCOMPRESSED)
    center = float(layer.center_frequencies[50])
    assert_near(layer(0.3 * tone(center, 1, 16000))[:, 50, 50], [0.09, 0, 0], 1e-3)
    beating = tone(center - 100, 1, 16000) + tone(center + 100, 1, 16000)
    assert_near(layer(beating)[1:, 50, 50], [0, 0.5], 0.01)


@pytest.mark.parametrize("length", [1000, 1599, 1600, 1601])
def test_its_frames_are_those_of_a_centred_mel_spectrogram(length):
    click = torch.zeros(length).index_fill(0, torch.tensor(640), 1.0)
    mel = torchaudio.transforms.MelSpectrogram(
        16000, 512, win_length=480, hop_length=160, n_mels=64
    )
    ours, theirs = tt.Cochleagram(16000, **UNCOMPRESSED)(click), mel(click)
    assert ours.shape == theirs.shape
    assert_near(
        ours[50] / ours[50].max(), theirs[50] / theirs[50].max(), 5e-3
    )  # the filter rings too


@pytest.mark.parametrize("count", [2, 8, 24, 64, 200])
def test_any_number_of_channels_spans_the_range_without_gaps(count):
    layer = tt.Cochleagram(16000, n_channels=count, min_frequency=100, max_frequency=6000)
    assert layer(torch.randn(100)).shape == (count, 1)
    assert_near(layer.center_frequencies[[0, -1]], [100.0, 6000.0], 1e-6)
    best = layer.frequency_response(torch.linspace(100, 6000, 3000)).amax(0)
    assert best.max() <= 1
    assert best.min() > (0.4 if count > 2 else 0.1)


def test_the_floor_is_absolute_and_silence_reads_it():
    silence = torch.zeros(800)
    assert_near(
        tt.Cochleagram(8000, floor=1e-5)(silence), torch.full((64, 11), math.log(1e-5)), 1e-6
    )
    for compression in ("power", "pcen"):
        assert not tt.Cochleagram(8000, compression=compression)(silence).any()


def test_pcen_is_the_public_stage_on_the_power():
    sound, options = note(0.5, 8000), {"floor": 1e-9, "exponent": 0.4}
    others = {"gain": 0.8, "bias": 3, "time_constant": 0.1}
    expected = tt.PCEN(100, **options, **others)(tt.Cochleagram(8000, **UNCOMPRESSED)(sound))
    assert_near(
        tt.Cochleagram(8000, compression="pcen", pcen=others, **options)(sound), expected, 1e-5
    )


def test_what_it_learns_reads_in_units():
    learned = tt.learned_quantities(tt.Cochleagram(8000, compression="pcen", trainable=True))
    units = {name: quantity.unit for name, quantity in learned.items() if quantity.unit != "1"}
    assert units == {
        "centers": "Hz",
        "widths": "Hz",
        "window": "s",
        "compression.time_constant": "s",
    }
    assert {quantity.value.shape for quantity in learned.values()} == {(64,)}


def test_no_array_has_every_channel_at_the_full_rate():
    with Work() as work:
        tt.Cochleagram(16000).to("meta")(torch.empty(8, 64000, device="meta"))
    assert work.largest < 8 * 64000 * 64 / 3


def with_parameters(layer):
    names = [name for name, _ in layer.named_parameters()]

    def call(sounds, *values):
        return torch.func.functional_call(layer, dict(zip(names, values, strict=True)), sounds)

    return call, *(0.1 * torch.randn_like(parameter) for parameter in layer.parameters())


@pytest.mark.parametrize(
    ("rate", "shape", "options"),
    [
        (8000, (2, 9), {"n_channels": 3}),
        (8000, (11, 801), {"n_channels": 21}),
        (11025, (2, 30000), {"n_channels": 8, "max_frequency": 500}),
        (8000, (3, 900), {"n_channels": 17, "modulation_rates": [60]}),
    ],
)
def test_the_kernel_matches_the_formula(rate, shape, options):
    layer = tt.Cochleagram(rate, trainable=True, compression="power", floor=1e-3, **options)
    call, *parameters = with_parameters(layer)
    assert_kernel_matches(call, torch.randn(shape), *parameters, gradients=3e-4)


def test_the_kernel_matches_the_formula_on_hard_sounds():
    assert_kernel_matches(
        tt.Cochleagram(8000, n_channels=20, floor=1e-4),
        hard_sounds(2001, 8000),
        gradients=1e-3,
        values=1e-4,
    )


@pytest.mark.parametrize("frame_rate", [1, 97, 2000])
def test_unusual_frame_rates(frame_rate):
    layer = tt.Cochleagram(8000, n_channels=32, frame_rate=frame_rate, **UNCOMPRESSED)
    frames = layer(tone(float(layer.center_frequencies[20]), 5, 8000))
    assert frames.shape == (32, 5 * frame_rate + 1)
    np.testing.assert_allclose(frames[20, 2 * frame_rate : 3 * frame_rate + 1], 1, rtol=1e-3)
