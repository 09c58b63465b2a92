import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import torch

import timbre_torch as tt
from tests.conftest import ROOT
from tests.notes.sounds import PHRASE, RATE, clock, held, phrase, placed, struck
from timbre_torch.notes import finder


def find(sound, rate=RATE, **options):
    return tt.find_notes(torch.from_numpy(sound).float(), rate, **options).numpy()


def assert_times(found, expected, tolerance=0.03):
    np.testing.assert_allclose(found, expected, atol=tolerance, rtol=0)


def noise(seconds):
    return np.random.default_rng(0).normal(size=round(seconds * RATE))


def hum(seconds):
    return sum(np.sin(2 * np.pi * 50 * h * clock(seconds)) / h for h in (1, 2, 3))


@pytest.mark.parametrize("rate", [8000, 22050, 44100, 192000])
def test_a_phrase_at_any_rate(rate):
    assert_times(find(phrase(rate), rate), PHRASE)


def test_gain_silence_and_an_offset_move_nothing():
    sound = phrase() + 1e-4 * noise(2.7)
    notes = find(sound)
    for other in (1e-7 * sound, 32768 * sound, -sound, sound + 0.5):
        assert_times(find(other), notes, 1e-9)
    assert_times(find(np.pad(sound, (12345, 20000))), notes + 12345 / RATE, 0.001)


@pytest.mark.parametrize(("pitch", "partials"), [(65, 12), (220, 1), (440, 8), (1500, 2)])
@pytest.mark.parametrize("glide", [0.005, 0.06])
def test_slurred_semitones(pitch, partials, glide):
    bend = sum(
        step * np.clip((clock(2) - time) / glide + 0.5, 0, 1)
        for step, time in [(1, 0.5), (1, 1), (-1, 1.5)]
    )
    notes = find(held(pitch, 2, bend=bend, partials=partials))
    assert_times(notes, [[0, 0.5], [0.5, 1], [1, 1.5], [1.5, 2]], 0.04)


@pytest.mark.parametrize("pitch", [110, 440])
@pytest.mark.parametrize(("step", "decay"), [(0.15, 0.15), (0.25, 1.5), (0.503, 1.5)])
def test_strikes_on_a_note_that_still_rings(pitch, step, decay):
    starts = 0.1 + step * np.arange(6)
    assert_times(find(placed([struck(pitch, 2, decay)] * 6, starts, 5))[:, 0], starts)


@pytest.mark.parametrize(("seconds", "gap"), [(0.4, 0), (0.15, 0.03), (0.12, 0.08)])
def test_one_pitch_tongued_again(seconds, gap):
    starts = 0.1 + (seconds + gap) * np.arange(6)
    assert_times(find(placed([held(330, seconds)] * 6, starts, 3))[:, 0], starts)


def test_a_fast_run():
    starts = 0.1 * np.arange(8)
    sounds = [held(262 * 2 ** (step / 12), 0.1) for step in (0, 2, 4, 5, 7, 9, 11, 12)]
    assert_times(find(placed(sounds, starts, 1))[:, 0], starts)


def wobble(rate):
    return np.sin(2 * np.pi * rate * clock(2))


@pytest.mark.parametrize("pitch", [82, 262, 880])
@pytest.mark.parametrize(
    "course",
    [
        {"bend": 0.5 * wobble(4.5)},
        {"bend": 0.5 * wobble(6) * np.clip(clock(2) - 0.5, 0, 1), "gain": 1 + 0.3 * wobble(6)},
        {"bend": wobble(6)},
        {"gain": 1 + 0.8 * wobble(4)},
        {"gain": 1 + wobble(6)},
        {"gain": 1 + 0.5 * wobble(12)},
        {"gain": 10 ** (0.5 * wobble(0.8))},
        {"gain": 1 - 0.65 * np.exp(-(((clock(2) - 1) / 0.04) ** 2))},
    ],
    ids=["vibrato", "growing", "wide", "tremolo", "full", "fast", "swell", "bow change"],
)
def test_what_stays_one_note(pitch, course):
    assert_times(find(held(pitch, 2, **course)), [[0, 2]], 0.06)


@pytest.mark.parametrize("pitch", [31, 41, 55, 3000])
def test_a_note_that_fills_the_recording_is_no_background(pitch):
    assert_times(find(held(pitch, 2, partials=30)[1000:-1000]), [[0, 1.875]])


@pytest.mark.parametrize(
    "sound",
    [
        np.zeros(RATE),
        np.ones(1),
        np.full(RATE, 0.3),
        np.eye(1, RATE, 5000)[0],
        1e-4 * noise(0.3),
        1e-4 * noise(5),
        np.pad(1e-4 * noise(2), RATE) + 0.1,
        np.convolve(noise(5), 0.99 ** np.arange(1000), "same"),
    ],
    ids=["zeros", "a sample", "DC", "a click", "brief", "noise", "padded", "rumble"],
)
def test_what_has_no_note(sound):
    assert find(sound).shape == (0, 2)


def test_noise_hum_and_a_room():
    assert_times(find(phrase() + 0.003 * noise(2.7)), PHRASE)
    assert_times(find(phrase() + 0.003 * hum(2.7)), PHRASE)
    echoes = noise(0.4) * 10 ** (-3 * clock(0.4) / 0.4)
    wet = np.convolve(phrase(), 0.5 * echoes / np.linalg.norm(echoes))[: len(phrase())]
    assert_times(find(phrase() + wet)[:, 0], PHRASE[:, 0])


def test_a_brief_low_note_alone():
    assert_times(find(held(45, 0.25)), [[0, 0.25]])


def test_a_struck_note_keeps_its_decay():
    ((_, end),) = find(placed([struck(220, 3, 0.3)], [0.5], 4))
    assert 1.7 < end < 2.3  # it has fallen by 45 dB after 1.5 s


def test_the_options():
    assert_times(find(phrase(), dynamic_range=10), PHRASE[:3])
    assert_times(find(phrase(), min_duration=0.35), [PHRASE[0], [0.9, 1.6], PHRASE[3]])


@pytest.mark.slow
def test_notes_across_blocks_and_after_a_long_hum():
    starts = [28.4, 92]
    sound = placed([phrase()] * 2, starts, 95) + 0.002 * hum(95) + 2e-4 * noise(95)
    assert_times(find(sound), np.concatenate([PHRASE + start for start in starts]))


@pytest.mark.slow
def test_memory_does_not_follow_the_length(monkeypatch):
    monkeypatch.setattr(finder, "_BLOCK", 500)
    sound, peaks = phrase(8000), []
    for repeats in (6, 24):
        search = finder.NoteFinder(8000, finder.Criteria())
        tracemalloc.start()
        for _ in range(repeats):
            search.push(sound)
        assert len(search.finish()) == 4 * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_any_single_channel_of_floats():
    sound = torch.from_numpy(phrase())
    with torch.autocast("cpu"):
        for one in (sound[None], sound[:, None], sound.half(), sound.clone().requires_grad_()):
            assert_times(tt.find_notes(one, RATE), PHRASE)
    assert sound.equal(torch.from_numpy(phrase()))


@pytest.mark.parametrize(
    ("waveform", "options", "error", "words"),
    [
        (torch.zeros(2, 900), {}, ValueError, r"mean\(0\)"),
        (torch.zeros(900, 2), {}, ValueError, r"mean\(1\)"),
        (torch.tensor([0, torch.nan]), {}, ValueError, "NaN"),
        (torch.tensor([0, 1e30]), {}, ValueError, "scale it"),
        (torch.zeros(9, dtype=torch.int16), {}, TypeError, "scale integer"),
        (torch.zeros(0), {}, ValueError, "empty"),
        (np.zeros(9), {}, TypeError, "as_tensor"),
        ("scale.wav", {}, TypeError, "load"),
        (torch.zeros(9), {"sample_rate": 44.1}, ValueError, "sample_rate"),
        (torch.zeros(9), {"min_duration": 80}, ValueError, "min_duration"),
        (torch.zeros(9), {"dynamic_range": -40}, ValueError, "dynamic_range"),
    ],
)
def test_bad_input(waveform, options, error, words):
    with pytest.raises(error, match=words):
        tt.find_notes(waveform, **{"sample_rate": RATE, **options})


@pytest.mark.slow
def test_it_needs_only_torch_and_numpy():
    code = (
        "import sys, torch, timbre_torch as tt; tt.find_notes(torch.randn(9000), 8000); "
        "assert not {'scipy', 'soundfile', 'soxr', 'pyarrow', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


@pytest.mark.parametrize("gap", [0.08, 0.1, 0.12, 0.15, 0.18, 0.25])
@pytest.mark.parametrize("breath", [0, 0.04])
def test_a_detached_note_ends_before_the_rest(gap, breath):
    """The next note begins softly, so some of it comes before its onset."""
    rise = np.clip(clock(0.5) / 0.06, 0, 1) ** 3 + breath
    starts = 0.2 + (0.5 + gap) * np.arange(4)
    notes = [held(pitch, 0.5, gain=rise) for pitch in (523, 587, 659, 659)]
    assert_times(find(placed(notes, starts, 3.5))[:, 1], starts + 0.5)
