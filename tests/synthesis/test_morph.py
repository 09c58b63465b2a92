"""Morphs of made-up notes, whose partials and envelopes are known."""

from functools import cache
from itertools import islice, pairwise

import numpy as np
import pytest
import torch
from scipy import signal

import timbre_torch as tt
from tests.helpers import assert_near, note
from timbre_torch.synthesis.morphing.path import MorphPath
from timbre_torch.synthesis.morphing.spacing import even_chains, unevenness
from timbre_torch.synthesis.morphing.tuning import find_tuning

RATE = 16000
NUMBERS = np.arange(1, 15)


def harmonic(pitch, seconds=0.6, *, slope=1, rise=0.01, decay=0, delay=0, stiffness=0, vibrato=0):
    time = np.arange(round(seconds * RATE)) / RATE
    cycles = pitch * np.cumsum(1 + vibrato * np.sin(2 * np.pi * 5 * time)) / RATE
    wave = sum(
        np.sin(2 * np.pi * n * np.sqrt(1 + stiffness * n**2) * cycles + slope * n**2) / n**slope
        for n in NUMBERS
    )
    shape = np.minimum(time / rise, (seconds - time) / 0.03).clip(0, 1) * np.exp(-decay * time)
    return np.pad(0.1 * wave * shape, (round(delay * RATE), 0))


def noise(seconds, decay, seed):
    time = np.arange(round(seconds * RATE)) / RATE
    white = np.random.default_rng(seed).standard_normal(len(time))
    return 0.05 * signal.lfilter([1], [1, -0.4 * seed], white) * np.exp(-decay * time)


def path_between(a, b):
    return MorphPath([a, b], [find_tuning(a, RATE), find_tuning(b, RATE)], RATE)


def partials(sound):
    """The frequencies and levels in dB of the steady part's peaks, down to 45 dB below the top."""
    steady = sound[len(sound) // 5 : -len(sound) // 5]
    spectrum = abs(np.fft.rfft(steady * signal.windows.blackmanharris(len(steady)), 4 * RATE))
    levels = 20 * np.log10(spectrum / spectrum.max())
    peaks = signal.find_peaks(levels, height=-45)[0]
    return peaks / 4, levels[peaks]


def envelope(sound, pitch):
    return np.sqrt(np.convolve(sound**2, np.hanning(round(3 * RATE / pitch)), "same"))


PLUCKED = torch.from_numpy(harmonic(196, 0.5, rise=0.003, decay=8)).float()
BOWED = torch.from_numpy(0.3 * harmonic(262, 0.3, slope=2, rise=0.08, delay=0.05)).float()
PAIRS = {
    "notes": (PLUCKED.double().numpy(), BOWED.double().numpy()),
    "noises": (noise(0.3, 20, 1), noise(0.5, 0, 2)),
    "note and noise": (harmonic(220, stiffness=5e-4), noise(0.3, 10, 1)),
}


@cache
def plucked_to_bowed():
    return tt.synthesis.morph(PLUCKED, BOWED, RATE, count=5)


@pytest.mark.parametrize("pair", PAIRS)
def test_the_path_starts_and_ends_at_the_sounds_without_a_jump(pair):
    path, distance = path_between(*PAIRS[pair]), tt.TimbreDistance(RATE, preset="general")
    whole = distance(*map(torch.from_numpy, PAIRS[pair]))
    for sound, end, near in zip(PAIRS[pair], (0, 1), (0.001, 0.999), strict=True):
        assert_near(path(end) / path(end).std(), sound / sound.std(), 1e-3)
        assert distance(torch.from_numpy(sound), torch.from_numpy(path(near))) < 0.03 * whole


@pytest.mark.parametrize(("pitch", "position"), [(200, 0.5), (203, 0.5), (300, 0.3), (450, 0.7)])
def test_there_is_one_set_of_partials_between_the_two(pitch, position):
    sound = path_between(harmonic(200, slope=0.5), harmonic(pitch, 0.9, slope=1.5))(position)
    frequencies, levels = partials(sound)
    assert frequencies == pytest.approx(200 * (pitch / 200) ** position * NUMBERS, rel=1e-3)
    between = -20 * (0.5 + position) * np.log10(NUMBERS)
    assert levels == pytest.approx(between, abs=2.5)


def test_the_partials_of_a_stiff_string_meet_those_of_a_harmonic_note():
    sound = path_between(harmonic(220, stiffness=8e-4), harmonic(220))(0.5)
    expected = 220 * NUMBERS * np.sqrt(1 + 4e-4 * NUMBERS**2)
    assert partials(sound)[0] == pytest.approx(expected, rel=2e-3)


def test_vibrato_is_halved_and_no_partial_beats():
    sound = path_between(harmonic(300, 1, vibrato=0.02), harmonic(302, 1))(0.5)
    for number in (1, 4, 8):
        band = signal.butter(
            4, [301 * number - 100, 301 * number + 100], "band", fs=RATE, output="sos"
        )
        partial = signal.hilbert(signal.sosfiltfilt(band, sound))[3200:-3200]
        pitch = np.diff(np.unwrap(np.angle(partial))) * RATE / (2 * np.pi * number)
        assert np.sqrt(2) * pitch.std() / 301 == pytest.approx(0.01, rel=0.25)
        assert abs(partial).max() < 1.2 * abs(partial).min()


def test_there_is_one_attack_whose_length_lies_between():
    a, b = harmonic(400, rise=0.02, decay=6), harmonic(400, rise=0.18, delay=0.2)
    path, rises = path_between(a, b), []
    for position in np.linspace(0, 1, 5):
        levels = envelope(path(position), 400)
        levels /= levels.max()
        assert len(signal.find_peaks(levels, prominence=0.1)[0]) == 1
        rises.append(np.argmax(levels > 0.7) - np.argmax(levels > 0.1))
    assert all(1.3 < later / earlier < 2.3 for earlier, later in pairwise(rises))


def test_a_late_swell_is_not_taken_for_the_attack():
    swelling = harmonic(400, 1.5, rise=0.02) * np.interp(np.arange(24000), [16000, 22000], [1, 2.5])
    levels = envelope(path_between(swelling, harmonic(400, 1.5, decay=3))(0.5), 400)
    assert levels.argmax() < 0.05 * RATE


def test_a_note_that_rises_folds_nothing_back_from_nyquist():
    high = np.sin(2 * np.pi * 1100 * np.arange(9600) / RATE)
    numbers = partials(path_between(harmonic(550, slope=0.3), high)(0.3))[0] / (550 * 2**0.3)
    assert numbers == pytest.approx(numbers.round(), abs=0.01)


@pytest.mark.parametrize(
    "curve",
    [
        lambda x: [x**3],
        lambda x: [np.sqrt(x), np.sin(5 * x)],
        lambda x: [x + 0.1 * np.tanh((x - 0.82) / 0.01), x],
        lambda x: [x**2 + 0.01 * np.sin(1e5 * x), 0.02 * np.cos(3e5 * x)],
    ],
    ids=["slow start", "bent", "cliff", "jittery"],
)
def test_the_search_evens_the_steps_of_a_known_curve(curve):
    def measure(pairs):
        return [np.linalg.norm(np.subtract(curve(p), curve(q))) for p, q in pairs]

    *_, chain = islice(even_chains(measure, 7), 16)
    assert (chain.positions[0], chain.positions[-1], len(chain.positions)) == (0, 1, 7)
    assert chain.steps == pytest.approx(measure(pairwise(chain.positions)))
    assert unevenness(chain.steps) < 0.08


def test_the_steps_are_even_and_equally_loud():
    result, distance = plucked_to_bowed(), tt.TimbreDistance(RATE, preset="general")
    steps = [distance(*pair).item() for pair in pairwise(result.waveforms)]
    assert result.distances == pytest.approx(steps, rel=1e-3)
    assert max(steps) / min(steps) - 1 == pytest.approx(result.unevenness, abs=2e-3)
    assert result.reached
    assert max(steps) < 1.15 * min(steps)
    first, last, *sones = (
        tt.Loudness(RATE)(one).sone.max().item() for one in (PLUCKED, BOWED, *result.waveforms)
    )
    assert sones == pytest.approx([(first * last) ** 0.5] * 5, rel=1e-3)
    assert result.sones == pytest.approx(sones)
    assert result.pitches == pytest.approx((196, 262), rel=0.005)


def test_the_ends_are_the_sounds_times_a_gain():
    result = plucked_to_bowed()
    assert_near(result.waveforms[0], result.gains[0] * PLUCKED, 1e-6)
    assert_near(result.waveforms[-1], result.gains[1] * BOWED, 1e-6)


@pytest.mark.slow
def test_unmatched_ends_are_untouched_and_loudness_moves_steadily():
    a = PLUCKED.double().requires_grad_()
    result = tt.synthesis.morph(a, BOWED.double(), RATE, count=4, match_loudness=False)
    assert torch.equal(result.waveforms[0], a)
    assert torch.equal(result.waveforms[-1], BOWED.double())
    assert {(one.dtype, one.requires_grad) for one in result.waveforms} == {(torch.float64, False)}
    assert all(later < 0.9 * earlier for earlier, later in pairwise(result.sones))


def test_a_series_that_is_turned_down_stays_matched():
    result = tt.synthesis.morph(PLUCKED, BOWED, RATE, count=3, sone=40, max_peak=0.1)
    assert 0.099 < max(one.abs().max() for one in result.waveforms) <= 0.1
    assert max(result.sones) < 1.001 * min(result.sones) < 20


def test_another_distance_spaces_the_steps():
    def in_length(a, b):
        return abs(len(a) ** 3 - len(b) ** 3)

    result = tt.synthesis.morph(PLUCKED, BOWED, RATE, count=3, distance=in_length, tolerance=0.01)
    expected = ((len(PLUCKED) ** 3 + len(BOWED) ** 3) / 2) ** (1 / 3)
    assert len(result.waveforms[1]) == pytest.approx(expected, rel=0.005)


def test_steps_that_cannot_be_even_are_reported():
    def across(a, b):
        return float((len(a) > 7000) != (len(b) > 7000))

    with pytest.warns(RuntimeWarning, match="the steps stay uneven"):
        result = tt.synthesis.morph(PLUCKED, BOWED, RATE, count=3, distance=across)
    assert not result.reached
    assert sorted(result.distances) == [0, 1]


def test_a_given_pitch_counts():
    a, b = (torch.from_numpy(harmonic(pitch, 0.3)) for pitch in (200, 400))
    result = tt.synthesis.morph(a, b, RATE, count=3, pitches=(None, 200), tolerance=10)
    assert result.pitches == pytest.approx((200, 200), rel=0.01)
    numbers = partials(result.waveforms[1].numpy())[0] / 200
    assert numbers == pytest.approx(numbers.round(), abs=0.05)


@pytest.mark.parametrize(
    "odd",
    [torch.eye(1, 400)[0], torch.eye(400)[-1], torch.ones(2000), note(0.02, RATE)],
    ids=["click first", "click last", "constant", "short"],
)
def test_odd_sounds_give_finite_ones(odd):
    result = tt.synthesis.morph(odd, BOWED, RATE, count=3, tolerance=10)
    assert all(one.isfinite().all() for one in result.waveforms)
    assert max(result.sones) < 1.01 * min(result.sones)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"a": torch.zeros(4000)}, "a is silent"),
        ({"b": 1e-8 * BOWED}, "b is inaudible"),
        ({"b": 1e6 * BOWED}, "b is too loud"),
        ({"b": 0.5 * PLUCKED}, "the same sound"),
        ({"b": BOWED.expand(2, -1)}, "mix its channels"),
        ({"a": PLUCKED[:100]}, "the length of a"),
        ({"a": PLUCKED / 0}, "NaN"),
        ({"count": 2}, "count must"),
        ({"pitches": 220}, "pitches must be two"),
        ({"sone": 4, "match_loudness": False}, "needs match_loudness"),
        ({"distance": tt.TimbreDistance(8000)}, "built for 8000"),
        ({"distance": lambda a, b: torch.nan}, "value of distance"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(ValueError, match=message):
        tt.synthesis.morph(**{"a": PLUCKED, "b": BOWED, "sample_rate": RATE} | given)


def test_a_held_note_that_rings_on_is_released_once():
    time = np.arange(round(1.5 * RATE)) / RATE
    ringing = harmonic(400, 1.5) * np.interp(time, [0.5, 0.55], [1, 0.06])
    levels = envelope(path_between(ringing, harmonic(400, 1.5))(0.5), 400)
    levels /= levels.max()
    assert np.sum((levels > 0.15) & (levels < 0.6)) < 0.1 * RATE


@pytest.mark.parametrize(
    ("other", "decay"),
    [
        (harmonic(400, 1.1)[:RATE], 0),
        (harmonic(400, 1), 0),
        (np.pad(harmonic(400, 1), (0, RATE // 2)), 0),
        (harmonic(400, 1.1, decay=2)[:RATE], 2),
    ],
    ids=["cut", "faded", "then silent", "cut in its decay"],
)
def test_two_notes_that_sound_for_a_second_give_one_unbroken_decay(other, decay):
    path = path_between(harmonic(400, 1, decay=5), other)  # which falls by 43 dB
    times = np.arange(RATE // 10, RATE * 9 // 10)
    for position in (0.25, 0.5, 0.75):
        levels = envelope(path(position), 400)[times]
        expected = np.exp(-((1 - position) * 5 + position * decay) * times / RATE)
        assert np.ptp(20 * np.log10(levels / expected)) < 1


def test_a_dip_early_in_a_long_decay_is_not_taken_for_a_release():
    time = np.arange(RATE) / RATE
    decibels = np.interp(time, [0, 0.15, 0.18, 1], [0, -6, -20, -28])
    path = path_between(harmonic(400, 1) * 10 ** (decibels / 20), harmonic(400, 1))
    steady = slice(RATE // 4, RATE * 9 // 10)
    assert np.ptp(20 * np.log10(envelope(path(0.5), 400)[steady]) - decibels[steady] / 2) < 1


def test_no_tail_is_heard_after_a_note_that_dies_away_meets_one_that_is_cut():
    path = path_between(harmonic(400, 1.5, decay=6), harmonic(400)[: RATE // 2])
    levels = envelope(path(0.5), 400)
    levels /= levels.max()
    stop = np.flatnonzero(levels > 10 ** (-35 / 20))[-1]
    assert levels[stop + RATE // 20 :].max() < 10 ** (-60 / 20)


def test_a_pitch_trackers_jitter_bends_no_note():
    faint = harmonic(988, 1.5, slope=9) + 0.03 * np.random.default_rng(0).standard_normal(24000)
    bends = find_tuning(faint, RATE, 988).at(np.arange(24000)) - np.log(988)
    assert np.ptp(bends) < 1e-3
