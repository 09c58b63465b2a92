import math

import pytest
import soxr
import torch

import timbre_torch as tt
from scripts import measure_loudness as standard
from tests.helpers import assert_near, note, tone
from tests.reference import loudness as plain
from tests.tiers import quick_for

RATE = 16000


def sine(frequency, decibels, duration=0.5, rate=RATE):
    return 2**0.5 * 20e-6 * 10 ** (decibels / 20) * tone(frequency, duration, rate, ramp=0.01)


@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize("rate", quick_for([48000], [48000, 44100]))
@pytest.mark.parametrize("signal", quick_for([1, 3], range(1, 6)))
def test_the_stationary_signals_of_the_standard(signal, rate):
    total, specific = standard.stationary_errors(signal, rate)
    assert total < 0.2
    assert specific < 1


@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize("rate", quick_for([44100], [48000, 44100]))
@pytest.mark.parametrize("signal", quick_for([10, 13], [6, 7, 8, 10, 11, 12, 13]))
def test_the_tones_of_the_standard_stay_inside_the_narrow_limits(signal, rate):
    errors = standard.course_errors(signal, rate)
    assert errors["outside"] == errors["specific outside"] == 0
    assert max(abs(errors["max"]), abs(errors["n5"])) < 0.02


@pytest.mark.slow
@pytest.mark.usefixtures("shared")
def test_the_noise_of_the_standard_which_is_another_draw():
    errors = standard.course_errors(9)
    assert errors["outside the wide"] == 0
    assert max(abs(errors["max"]), abs(errors["n5"])) < 0.05


@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize("rate", quick_for([32000], [32000, 48000]))
def test_the_noises_of_the_standard_for_sharpness(rate):
    assert standard.sharpness_errors(rate).abs().max() < 0.5


@pytest.mark.parametrize("field", quick_for(["diffuse"], ["free", "diffuse"]))
def test_the_plain_version_agrees(shared, field):
    sound = note(0.12, 48000, 55) * (torch.arange(5760) % 2400 < 900) + 0.05 * torch.randn(5760)
    sound[4000:] = 0
    sone, specific = plain.analyse(sound.double().numpy(), shared, field == "diffuse")
    found = tt.Loudness(48000, field=field)(sound)
    assert_near(found.sone, sone, 5e-3)
    assert_near(found.specific, specific, 1e-2)


@pytest.mark.slow
@pytest.mark.usefixtures("shared")
def test_metasona_agrees_on_every_frame_of_twenty_recordings():
    pytest.importorskip("metasona")
    errors = [standard.peer_errors(path) for path in standard.recordings()]
    assert len(errors) == 20
    assert max(of_peak for of_peak, _ in errors) < 0.01
    assert max(of_tolerance for _, of_tolerance in errors) < 1


def test_one_kilohertz_defines_the_sone_and_the_phon():
    levels = torch.tensor([20.0, 30, 40, 50, 60, 80])
    found = tt.Loudness(RATE).stationary(torch.stack([sine(1000, level, 2) for level in levels]))
    assert (found.phon - levels).abs().max() < 1
    assert found.sone[2:].tolist() == pytest.approx([1, 2, 4, 16], rel=0.05)


def test_without_a_full_scale_samples_are_pascals():
    sound = sine(500, 70)
    at_114 = tt.Loudness(RATE, full_scale_db=20 * math.log10(10 / 20e-6))(sound / 10)
    assert_near(at_114.sone, tt.Loudness(RATE)(sound).sone, 1e-5)


@pytest.mark.parametrize("rate", quick_for([11025], [8000, 11025, 22050, 44101, 96000, 192000]))
def test_the_sample_rate_does_not_count(rate):
    sound = soxr.resample(note(0.3, 6000).numpy(), 6000, 48000)
    other = torch.from_numpy(soxr.resample(sound, 48000, rate))
    expected, found = tt.Loudness(48000)(torch.from_numpy(sound)), tt.Loudness(rate)(other)
    assert_near(found.sone, expected.sone, 2e-3)


def test_a_click_at_the_very_start_is_as_loud_as_a_later_one():
    clicks = torch.zeros(2, 4410)
    clicks[0, 0] = clicks[1, 441] = 1
    first, later = tt.Loudness(44100)(clicks).sone
    assert_near(first[:-5], later[5:], 1e-4)


def test_the_lowest_band_has_rung_out_within_the_context():
    layer = tt.Loudness(8000)
    quiet, start = sine(25, 85, 4, 8000), round(8000 * (1 + layer.context.before))
    loud = torch.where(torch.arange(32000) < 8000, 100 * quiet, quiet)
    alone, after = layer(torch.stack([quiet, loud])).sone[:, start // 16 :]
    assert_near(after, alone, 1e-4)


@pytest.mark.parametrize("method", ["forward", "stationary"])
def test_the_gradient_leads_an_inaudible_sound_to_its_target(method):
    measure, sound = getattr(tt.Loudness(RATE), method), sine(1000, -20, 0.1)
    assert not measure(sound).sone.any()
    decibels = torch.zeros((), requires_grad=True)
    for step in [20, 20, 20, 10, 5, 3, 2, 1, 0.5, 0.2]:
        sone = measure(sound * 10 ** (decibels / 20)).sone.mean()
        decibels = decibels - step * torch.autograd.grad((sone - 2) ** 2, decibels)[0].sign()
    assert sone.item() == pytest.approx(2, rel=0.03)


def test_levels_of_silence_and_of_the_wrong_size():
    layer = tt.Loudness(RATE)
    assert layer.from_levels(torch.full((3, 28), -torch.inf)).sone.tolist() == [0, 0, 0]
    with pytest.raises(ValueError, match="the 28 third octaves"):
        layer.from_levels(torch.zeros(31))


def test_sharpness_over_time_follows_the_sound_and_ends_with_it():
    low, high, layer = sine(500, 60), sine(5000, 60), tt.Sharpness(RATE)
    curve = layer(torch.cat([low, high, torch.zeros(RATE // 2)]))
    assert curve[[200, 450]].tolist() == pytest.approx(
        layer.stationary(torch.stack([low, high])).tolist(), rel=0.02
    )
    assert curve[450] > 3 * curve[200]
    assert not curve[650:].any()
