"""A target counts as reached only if the sound has changed, and in the way that was asked for."""

import math
import pickle

import numpy as np
import pytest
import torch

import timbre_torch as tt
from scripts import plain_measures as plain
from tests.helpers import note, times
from timbre_torch.synthesis import steer
from timbre_torch.synthesis.searching.bracketing import Ending, find_zero

RATE, T = 8000, times(0.6, 8000).float()
SOUND, TOOLBOX = note(0.4, RATE), tt.TimbreToolbox(RATE)
CENTROID, ATTACK = "stft_power.centroid.median", "envelope.attack"
NOISINESS, INHARMONICITY = "harmonic.noisiness.median", "harmonic.inharmonicity.median"
WINDS = {"iowa/oboe_Ds4_ff": 311.1, "iowa/clarinet_E4_ff": 329.6}


@pytest.fixture(params=WINDS)
def wind(request, notes):
    sound, rate = tt.load(notes / f"{request.param}.flac", sample_rate=16000)
    return sound, rate, WINDS[request.param]


def missed(*arguments, **options):
    with pytest.warns(RuntimeWarning, match="out of reach") as caught:
        result = steer(*arguments, **options)
    assert tuple(result.reasons) == result.missed
    assert all(reason in str(caught[0].message) for reason in result.reasons.values())
    return result


def test_inharmonicity_moves_the_partials(wind):
    sound, rate, pitch = wind
    steered = steer(tt.TimbreToolbox(rate), sound, {INHARMONICITY: 0.004}).waveform
    (old, energies), (new, new_energies) = (
        plain.partials(x, rate, pitch, 10) for x in (sound, steered)
    )
    assert 2 * np.average(new - old, weights=energies) / pitch == pytest.approx(0.004, rel=0.35)
    assert new[-1] - old[-1] > 5
    assert new_energies == pytest.approx(energies, rel=0.05)


def test_an_attack_of_150_ms_in_place_of_49_is_a_slower_rise():
    # The level goes on creeping up, so a fraction of a decibel could move the end of the attack.
    shape = (T / 0.05).clamp_max(1) * (1 - 0.02 * (T - 0.05).abs()) * ((0.6 - T) / 0.1).clamp_max(1)
    sound = shape * torch.sin(math.tau * 500 * T)
    result = steer(TOOLBOX, sound, {ATTACK: 0.15})
    assert result.before[ATTACK] == pytest.approx(0.049, abs=0.004)
    assert plain.rise(result.waveform, RATE) == pytest.approx(0.15 * 8 / 9, rel=0.15)
    assert plain.levels(sound, result.waveform, RATE, 0.01).min() < -6


def test_rougher_is_modulation_and_not_treble(wind):
    sound, rate, pitch = wind
    steered = steer(tt.AuditoryModel(rate), sound, {"effective_roughness": 0.3}).waveform
    before, after = (plain.treble_share(x, rate, 6.5 * pitch) for x in (sound, steered))
    assert after == pytest.approx(before, rel=0.05)
    gain = np.fft.rfft(steered * sound)  # the modulator, times the sound's power
    hertz = np.fft.rfftfreq(len(sound), 1 / rate)
    band = (hertz > 30) & (hertz < 100)
    assert 2 * abs(gain[band]).max() / abs(gain[0]) > 0.2
    assert abs(np.fft.rfft(sound * sound)[band]).max() / abs(gain[0]) < 0.01


def test_noisier_is_noise_and_not_a_tremolo(wind):
    sound, rate, pitch = wind
    steered = steer(tt.TimbreToolbox(rate), sound, {NOISINESS: 0.05}).waveform
    assert plain.noise_share(sound, rate, pitch) < 0.005
    assert plain.noise_share(steered, rate, pitch) == pytest.approx(0.05, rel=0.35)
    assert plain.levels(sound, steered, rate, 0.1).std() < 0.3


def test_a_noisy_note_gets_cleaner():
    noise = torch.randn(len(T), generator=torch.Generator().manual_seed(0))
    sound = sum(torch.sin(math.tau * 300 * n * T) / n for n in range(1, 9)) + 0.25 * noise
    target = TOOLBOX.summary(sound, names=[NOISINESS]) / 2
    steered = steer(TOOLBOX, sound, {NOISINESS: target}).waveform
    before, after = (plain.noise_share(x, RATE, 300) for x in (sound, steered))
    assert after / before == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_each_goal_takes_its_own_means_while_the_loudness_is_held():
    names = ["auditory.effective_roughness", f"toolbox.{CENTROID}", f"toolbox.{NOISINESS}"]
    features = tt.TimbreFeatures(RATE, features=names)
    sound = (
        0.02
        * torch.hann_window(len(T)) ** 0.25
        * sum(torch.sin(math.tau * 500 * n * T) / n for n in range(1, 6))
    )
    targets = {names[0]: 0.2, names[2]: 0.2}
    result = steer(features, sound, targets, hold=[names[1]], match_loudness=True)
    assert [change.split()[1] for change in result.changes] == ["noise", "the", "modulation"]
    before, after = tt.Loudness(RATE)(torch.stack([sound, result.waveform])).sone.amax(-1)
    assert after == pytest.approx(float(before), rel=1e-3)


def test_a_function_of_ones_own_can_be_given_means():
    def floor(sound):
        power = torch.fft.rfft(sound * torch.hann_window(len(sound))).abs().square()
        return power[:400].median() / power.mean()

    targets = {"output": 10 * floor(SOUND)}
    result = steer(floor, SOUND, targets, means={"output": "noise"}, sample_rate=RATE)
    assert plain.noise_share(result.waveform, RATE, 220) > plain.noise_share(SOUND, RATE, 220)
    assert result.changes[0].startswith("added noise")


def test_a_reading_that_a_delay_undoes_is_missed():
    hiss, pattern = torch.randn(2, len(T), generator=torch.Generator().manual_seed(1))

    def likeness(sound):
        return sound @ pattern / sound.norm()

    result = missed(likeness, hiss, {"output": 6}, sample_rate=RATE, steps=60)
    assert result.after["output"] == pytest.approx(result.targets["output"], rel=0.01)
    assert "does not last" in result.reasons["output"]


def test_the_search_prefers_a_change_that_lasts_to_one_that_is_quicker():
    """The level can move this reading, but far sooner a detail that any delay destroys."""
    sound = torch.hann_window(len(T)) ** 0.25 * torch.sin(math.tau * 1000 * T)
    fragile = sound * torch.sin(math.tau * 5 * (T - 0.3))

    def reading(x):
        return x.norm() / sound.norm() + 30 * x @ fragile / (x.norm() * fragile.norm())

    result = steer(reading, sound, {"output": 2}, sample_rate=RATE)
    assert result.waveform.norm() / sound.norm() > 1.5


def test_a_large_change_of_the_reading_alone_is_missed():
    def touchy(sound):
        return 1 + 200 * (sound.norm() / SOUND.norm() - 1)

    result = missed(touchy, SOUND, {"output": 8}, sample_rate=RATE, steps=20)
    assert "no level changed by more than 0.3" in result.reasons["output"]


def test_a_faint_modulation_that_reads_as_rough_is_missed():
    carrier = torch.hann_window(len(T)) ** 0.25 * torch.sin(math.tau * 1000 * T)

    def gullible(sound):
        return {"roughness": (30 * (sound - carrier).norm() / carrier.norm()).tanh()}

    result = missed(gullible, carrier, {"roughness": 0.5}, sample_rate=RATE)
    assert result.changes[0].startswith("added modulation")
    assert "cannot account" in result.reasons["roughness"]


def test_a_brighter_tail_is_no_brighter_note():
    noise = torch.randn(len(T), generator=torch.Generator().manual_seed(0))
    sound = (
        torch.sin(math.tau * 500 * T) * torch.sin(math.pi * (T / 0.15).clamp_max(1)) ** 2
        + 1e-3 * noise
    )
    targets = {CENTROID: 0.8 * TOOLBOX.summary(sound, names=[CENTROID])}
    result = missed(TOOLBOX, sound, targets)
    assert plain.centroid(result.waveform, RATE) == pytest.approx(500, rel=0.01)


@pytest.mark.parametrize(
    ("sound", "name", "target", "options", "reason"),
    [
        (SOUND, CENTROID, 100, {}, "the lowest partial sets a floor"),
        (SOUND, ATTACK, 1, {}, "too short"),
        (SOUND, "harmonic.f0.iqr", 10, {}, "no means"),
        (torch.eye(2000)[1000], INHARMONICITY, 0.5, {}, "no clear pitch"),
        (SOUND, CENTROID, 1000, {"steps": 1}, "in 1 steps"),
        (
            SOUND,
            ATTACK,
            0.2,
            {"hold": ["envelope.log_attack_time"]},
            "together with 'envelope.log_attack_time'",
        ),
    ],
)
def test_a_miss_has_its_reason(sound, name, target, options, reason):
    result = missed(TOOLBOX, sound, {name: target}, **options)
    assert result.missed == (name,)
    assert reason in result.reasons[name]


def test_a_far_target_gets_as_near_a_sound_as_one_just_out_of_reach():
    sound = torch.hann_window(len(T)) * sum(torch.sin(math.tau * f * T) for f in (300, 900))
    for target in (1000, 100_000):
        result = missed(TOOLBOX, sound, {CENTROID: target}, margins={CENTROID: 5})
        assert plain.centroid(result.waveform, RATE) == pytest.approx(900, abs=6)


def test_few_sounds_are_tried():
    heard = []

    def analyser(sound):
        heard.append(sound)
        return {CENTROID: TOOLBOX.summary(sound, names=[CENTROID])}

    steer(analyser, SOUND, {CENTROID: 1.3 * analyser(SOUND)[CENTROID]}, sample_rate=RATE)
    assert len(heard) <= 15  # with the six inaudible changes


def test_a_result_that_the_first_release_pickled_opens():
    result = steer(TOOLBOX, SOUND, {CENTROID: TOOLBOX.summary(SOUND, names=[CENTROID])})
    del result.__dict__["reasons"], result.__dict__["changes"]
    opened = pickle.loads(pickle.dumps(result))
    assert (opened.reached, opened.reasons, opened.changes) == (True, {}, ())


@pytest.mark.parametrize(
    ("error", "ending"),
    [
        (lambda x: 100 * (x**3 - 0.3), Ending.FOUND),
        (lambda x: 100 * (x / 1e-5 - 1), Ending.FOUND),
        (lambda x: 100 * ((x - 0.2) ** 2 - 0.3), Ending.FOUND),
        (lambda x: 100 * (x - 2), Ending.AT_LIMIT),
        (lambda x: 100 * math.copysign(1, x - 0.4), Ending.AT_JUMP),
    ],
)
def test_a_line_search_tells_how_it_ended(error, ending):
    tried = []
    assert find_zero(lambda x: tried.append(x) or error(x), 0, error(0), 0.01, 1) is ending
    assert (abs(error(tried[-1])) <= 0.5) == (ending is Ending.FOUND)
    assert 0 < min(tried) <= max(tried) <= 1
    assert len(tried) <= 20
