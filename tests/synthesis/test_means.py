"""Each means does to a known sound what its amount says."""

import math
import re

import numpy as np
import pytest
import torch
from scipy.signal import butter, sosfilt

from scripts import plain_measures as plain
from tests.helpers import assert_near, note, times
from timbre_torch.synthesis.means.envelope import Foot, Ramp, Stretch
from timbre_torch.synthesis.means.modulation import Modulation, Tremolo
from timbre_torch.synthesis.means.noise import Noise, OtherNoise
from timbre_torch.synthesis.means.partials import Stiffness, Transposition
from timbre_torch.synthesis.means.qualities import KINDS, choose
from timbre_torch.synthesis.means.tilt import FollowingTilt, Tilt

RATE, PITCH = 8000, 250
T, NUMBERS = times(1, RATE), np.arange(1, 9)
RAMP = (T / 0.1).clamp_max(1) * ((1 - T) / 0.1).clamp_max(1)
EVERY_MEANS = [means for ladder in KINDS.values() for means in ladder]


def harmonics(frequencies=PITCH * NUMBERS):
    return RAMP * sum(torch.sin(math.tau * f * T + n * n) / n for n, f in enumerate(frequencies, 1))


def change(means, sound, amount, max_gain_db=24):
    return means(sound[None], RATE, max_gain_db, 0)(amount)[0]


def levels_of_partials(sound):
    return 10 * np.log10(plain.partials(sound, RATE, PITCH, 8)[1])


@pytest.mark.parametrize("slope", [-3, 2])
def test_a_tilt_has_its_slope(slope):
    sound = harmonics()
    gains = levels_of_partials(change(Tilt, sound, slope, 100)) - levels_of_partials(sound)
    assert gains - gains[0] == pytest.approx(slope * np.log2(NUMBERS), abs=0.1)


def described(means, sound, amount, max_gain_db=24):
    words = means(sound[None], RATE, max_gain_db, 0).describe(amount)
    return words, [float(number) for number in re.findall(r"[-+]?\d[\d.]*", words)]


def test_a_tilt_within_its_limit_is_described_by_its_slope():
    assert described(Tilt, harmonics(), 2)[0] == "tilted the spectrum by +2 dB an octave"


@pytest.mark.parametrize(("slope", "most"), [(-60, 6), (-40, 24), (-12, 24), (8, 6), (1, 0.5)])
def test_a_tilt_that_its_limit_flattens_is_described_as_it_is(slope, most):
    sound = harmonics()
    gains = levels_of_partials(change(Tilt, sound, slope, most)) - levels_of_partials(sound)
    words, (height, lowest, start, end) = described(Tilt, sound, slope, most)
    assert "an octave" not in words
    assert height == pytest.approx(gains[-1] - gains[0], rel=0.03)
    assert lowest == pytest.approx(PITCH, rel=0.02)
    progress = (gains - gains[0]) / height
    assert (progress[start > PITCH * NUMBERS] < 0.12).all()
    assert (progress[end < PITCH * NUMBERS] > 0.88).all()


@pytest.mark.parametrize(("amount", "most"), [(-3, 24), (0.2, 24), (3, 3)])
def test_a_following_tilt_is_described_by_the_centroid_that_it_gives(amount, most):
    sound = harmonics()
    before, after = (
        plain.centroid(change(FollowingTilt, sound, x, most), RATE) for x in (0, amount)
    )
    assert described(FollowingTilt, sound, amount, most)[1] == pytest.approx([after / before], 0.02)


@pytest.mark.parametrize("means", [Stretch, Ramp])
@pytest.mark.parametrize(("amount", "most"), [(1, 24), (-2, 1)])
def test_a_rise_is_described_by_the_time_that_it_takes(means, amount, most):
    sound = harmonics() * (-T).exp()
    rises = [plain.rise(change(means, sound, x, most), RATE) for x in (amount, 0)]
    assert described(means, sound, amount, most)[1][2:] == pytest.approx(rises, rel=0.05)


def test_a_foot_is_described_within_its_limit():
    sound = harmonics()
    changed, (decibels, seconds) = change(Foot, sound, -2, 6), described(Foot, sound, -2, 6)[1]
    assert decibels == pytest.approx(-np.ptp(plain.levels(sound, changed, RATE, 0.004)), abs=0.1)
    assert seconds == pytest.approx(plain.rise(changed, RATE), rel=0.05)


def test_a_tilt_keeps_its_limit_and_does_not_raise_rumble():
    sound = harmonics() + 0.01 * RAMP * torch.sin(math.tau * 30 * T)
    gains = abs(np.fft.rfft(change(Tilt, sound, -60, 6)) / np.fft.rfft(sound))[[30, 250, 2000]]
    assert 20 * np.log10(gains / gains[1]) == pytest.approx([0, 0, -12], abs=0.1)


def test_a_following_tilt_moves_a_bright_start_and_a_dull_end_alike():
    sound = RAMP * sum(
        torch.sin(math.tau * PITCH * n * T) * (-n * T).exp() / n for n in range(1, 9)
    )
    changed = change(FollowingTilt, sound, math.log(1.3))
    for part in (slice(1200, 2000), slice(6000, 6800)):
        before, after = (
            plain.centroid(x[part] * torch.hann_window(800), RATE) for x in (sound, changed)
        )
        assert after / before == pytest.approx(1.3, rel=0.02)


@pytest.mark.parametrize("means", [Stretch, Ramp])
@pytest.mark.parametrize("factor", [0.5, 3])
def test_the_rise_changes_by_its_factor(means, factor):
    sound = harmonics() * (-T).exp()
    changed = change(means, sound, math.log(factor))
    assert plain.rise(changed, RATE) / plain.rise(sound, RATE) == pytest.approx(factor, rel=0.15)


def test_a_stretch_and_a_foot_leave_the_rest_of_the_note_alone():
    sound = harmonics() * (-T).exp()
    for means, amount in [(Stretch, math.log(2)), (Foot, -0.5)]:
        assert (
            np.ptp(plain.levels(sound[4000:], change(means, sound, amount)[4000:], RATE, 0.02))
            < 1e-3
        )


@pytest.mark.parametrize(("means", "hertz"), [(Modulation, 70), (Tremolo, 4)])
def test_modulation_is_added_at_its_rate_and_taken_away(means, hertz):
    carrier = RAMP * torch.sin(math.tau * 1500 * T)
    spectrum, reference = (abs(np.fft.rfft(x)) for x in (change(means, carrier, 0.25), carrier))
    assert spectrum[1500 + hertz] / spectrum[1500] == pytest.approx(
        0.25, abs=0.01 + reference[1500 + hertz] / reference[1500]
    )

    modulated = carrier * (1 + 0.6 * torch.sin(math.tau * hertz * T))
    depths = [plain.depth(change(means, modulated, x)) for x in (0, -0.5, -1)]
    assert np.divide(depths, depths[0]) == pytest.approx([1, 0.5, 0], abs=0.12)


@pytest.mark.parametrize(("amount", "chirp"), [(-0.7, 0), (0.5, 0.5)])
def test_the_modulation_of_a_low_note_changes_and_its_brightness_does_not(amount, chirp):
    sound = RAMP * sum(
        torch.cos(math.tau * 80 * n * T + chirp * n * n) / n**2 for n in range(1, 30)
    )
    changed = change(Modulation, sound, amount)
    before, after = (plain.treble_share(x, RATE, 360) for x in (sound, changed))
    assert 10 * math.log10(after / before) == pytest.approx(0, abs=1.5)
    before, after = (
        plain.depth(sosfilt(butter(2, (900, 1150), "band", fs=RATE, output="sos"), x))
        for x in (sound, changed)
    )
    assert (after / before - 1) / amount > 0.05


def test_added_modulation_deepens_what_is_there():
    for phase in (0, 2, 4):
        sound = torch.sin(math.tau * 1500 * T) * (1 + 0.2 * torch.sin(math.tau * 70 * T + phase))
        assert plain.depth(change(Modulation, sound, 0.2**2)) == pytest.approx(0.39, abs=0.02)


def test_noise_has_its_share_and_follows_the_envelope():
    sound = torch.cat([torch.zeros(2000), harmonics() * (-3 * T).exp()])
    noisy = change(Noise, sound, 0.1)
    assert plain.noise_share(noisy, RATE, PITCH) == pytest.approx(0.1, rel=0.2)
    assert plain.levels(sound, noisy, RATE, 0.1).std() < 0.3
    assert not noisy[:1800].any()


def test_the_other_noise_is_another_draw():
    sound = harmonics()
    first, second = (change(means, sound, 0.95) for means in (Noise, OtherNoise))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.2


def test_noise_is_taken_away_and_the_partials_stay():
    sound = harmonics()
    noisy = sound + 0.1 * torch.randn(RATE, generator=torch.Generator().manual_seed(0))
    shares = [plain.noise_share(change(Noise, noisy, x), RATE, PITCH) for x in (0, -0.5, -1)]
    assert np.divide(shares, shares[0]) == pytest.approx([1, 0.55, 0.05], abs=0.1)
    assert levels_of_partials(change(Noise, noisy, -1)) == pytest.approx(
        levels_of_partials(sound), abs=0.5
    )


@pytest.mark.parametrize("stiffness", [1e-5, 2e-3])
def test_partials_move_as_on_a_stiff_string_and_back(stiffness):
    wanted = PITCH * NUMBERS * np.sqrt((1 + stiffness * NUMBERS**2) / (1 + stiffness))
    moved = change(Stiffness, harmonics(), stiffness)
    assert plain.partials(moved, RATE, PITCH, 8)[0] == pytest.approx(wanted, abs=0.02)
    assert levels_of_partials(moved) == pytest.approx(levels_of_partials(harmonics()), abs=0.01)
    back = change(Stiffness, harmonics(wanted), -stiffness)
    assert plain.partials(back, RATE, PITCH, 8)[0] == pytest.approx(PITCH * NUMBERS, abs=0.02)


def test_partials_that_pass_nyquist_are_dropped():
    moved = change(Transposition, harmonics(PITCH * np.arange(1, 16)), math.log(1.44))
    power = abs(np.fft.rfft(moved * torch.hann_window(RATE))) ** 2
    between = abs((np.arange(len(power)) + 180) % 360 - 180) > 20
    assert power[between].sum() < 1e-6 * power.sum()


@pytest.mark.parametrize("means", [x for x in EVERY_MEANS if not issubclass(x, Ramp)])
def test_a_slight_amount_is_a_slight_change_and_channels_keep_their_balance(means):
    sound = note(0.3, RATE)
    tool = means(torch.stack([sound, -sound / 4]), RATE, 24, 0)
    for amount in (-1e-9, 1e-9):
        assert_near(tool(amount), tool.sound, 2e-3)
    left, right = tool(-5 * means.first_step)
    assert_near(-4 * right, left, 1e-3)


@pytest.mark.parametrize("means", EVERY_MEANS)
def test_any_sound_stays_finite_and_keeps_its_rms(means):
    sounds = (
        torch.ones(1),
        torch.ones(900),
        torch.eye(900)[-1],
        1e-20 * note(0.1, RATE),
        1e15 * note(0.1, RATE),
    )
    for tool in (means(sound[None], RATE, 24, 0) for sound in sounds):
        for amount in () if tool.obstacle else means.limits:
            changed = tool(amount)
            assert not re.search(r"\b(nan|inf)\b", tool.describe(amount))
            assert (changed.shape, changed.dtype) == (tool.sound.shape, tool.sound.dtype)
            assert changed.double().norm() / tool.sound.double().norm() == pytest.approx(
                1, rel=1e-3
            )


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("toolbox.erb_fft.centroid.median", "tilt"),
        ("toolbox.erb_fft.centroid.iqr", None),
        ("auditory.temporal_centroid", None),
        ("auditory.log_attack_time", "envelope"),
        ("toolbox.envelope.attack_slope", None),
        ("roughness", "modulation"),
        ("harmonic.noise_energy.mean", "noise"),
        ("tract.noisiness_by_area", "noise"),
        ("harmonic.inharmonicity.max", "partials"),
        ("harmonic.inharmonicity.std", "none"),
        ("harmonic.f0.median", "pitch"),
    ],
)
def test_a_name_gets_the_means_that_fit(name, kind):
    assert [quality.kind for quality in choose([name], [], {}).values()] == ([kind] if kind else [])
