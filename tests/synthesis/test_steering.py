import math

import numpy as np
import pytest
import torch
from scipy import signal

import timbre_torch as tt
from scripts import plain_measures as plain
from scripts import synthesis_figures as figures
from tests.helpers import note, times, tone
from timbre_torch.synthesis import steer

RATE, SOUND = 8000, note(0.5, 8000)
TOOLBOX = tt.TimbreToolbox(RATE)


def spectral(sound):
    power = torch.fft.rfft(sound).abs().square()
    centroid = power @ torch.fft.rfftfreq(len(sound), 1 / RATE).to(power) / power.sum()
    return {"centroid": centroid, "rms": sound.square().mean().sqrt()}


def brighter(sound=SOUND, factor=1.3, **options):
    target = factor * plain.centroid(sound, RATE)
    return steer(spectral, sound, {"centroid": target}, sample_rate=RATE, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["iowa/oboe_Ds4_ff", "freesound/cello_B4_t1"])
def test_a_real_note_brightens_while_pitch_and_timing_stay(notes, name):
    (row,) = figures.centroid([(name, *tt.load(notes / f"{name}.flac"))])
    assert row[figures.CENTROID] == pytest.approx(1.3, rel=0.01)
    assert row[figures.F0] == pytest.approx(1, rel=0.01)
    assert row[figures.TEMPORAL_CENTROID] == pytest.approx(1, rel=0.01)
    assert row["plain centroid"] == pytest.approx(1.3, rel=0.03)


@pytest.mark.slow
def test_a_real_attack_doubles(notes):
    sound, rate = tt.load(notes / "iowa/oboe_Ds4_ff.flac")
    steered, row = figures.scale(tt.TimbreToolbox(rate), sound, "envelope.attack", 2)
    assert row["envelope.attack"] == pytest.approx(2, rel=0.01)
    assert plain.rise(steered, rate) / plain.rise(sound, rate) == pytest.approx(2, rel=0.1)


def test_half_the_roughness_is_a_shallower_modulation():
    model, sound = tt.AuditoryModel(16000), tt.studies.am_tone(16000, carrier=1000, rate=70)
    steered, row = figures.scale(model, sound, "effective_roughness", 0.5)
    assert row["effective_roughness"] == pytest.approx(0.5, rel=0.01)
    # Listeners' roughness grows as the depth to the power of about 1.6.
    assert plain.depth(steered) == pytest.approx(0.5 ** (1 / 1.6), abs=0.07)


def test_the_gain_adds_nothing_between_the_partials_and_keeps_the_level():
    sound = sum(tone(400 * n, 1, RATE, ramp=0.1) / n for n in range(1, 7))
    result = brighter(sound, 1.6)
    frequencies, power = signal.periodogram(result.waveform.numpy(), RATE, "blackmanharris")
    between = abs((frequencies + 200) % 400 - 200) > 50
    assert power[between].sum() < 1e-6 * power.sum()
    assert result.waveform.norm() == pytest.approx(float(sound.norm()), rel=1e-4)
    assert result.after["centroid"] == pytest.approx(
        plain.centroid(result.waveform, RATE), rel=1e-3
    )


def test_a_held_feature_stays_where_it_would_have_moved():
    def analyser(sound):
        return spectral(sound) | {"slope": sound.diff().norm()}

    targets, before = {"centroid": 1.3 * spectral(SOUND)["centroid"]}, SOUND.diff().norm()
    free = steer(analyser, SOUND, targets, sample_rate=RATE)
    held = steer(analyser, SOUND, targets, hold=["slope"], sample_rate=RATE)
    assert free.waveform.diff().norm() > 1.2 * before
    assert held.waveform.diff().norm() == pytest.approx(float(before), rel=0.01)
    assert [line.split()[-1] for line in str(held).splitlines()] == ["after", "reached", "held"]


def test_the_level_moves_when_a_target_needs_it():
    result = steer(spectral, SOUND, {"rms": 1e-3}, hold=["centroid"], sample_rate=RATE)
    assert result.waveform.std() == pytest.approx(1e-3, rel=0.01)


def test_a_target_out_of_reach_is_reported_and_the_gain_keeps_its_limit():
    sound = tone(300, 1, RATE, ramp=0.1) + tone(2000, 1, RATE, ramp=0.1)
    with pytest.warns(RuntimeWarning, match="out of reach(.|\n)*centroid.*missed"):
        result = brighter(sound, 3, max_gain_db=3, steps=30)
    assert (result.reached, result.missed) == (False, ("centroid",))
    low, high = abs(np.fft.rfft(result.waveform))[[300, 2000]]
    assert 5 < 20 * math.log10(high / low) < 6.01


def test_a_held_feature_wins_over_a_target_that_contradicts_it():
    def analyser(sound):
        return {"norm": sound.norm(), "energy": sound.square().sum()}

    with pytest.warns(RuntimeWarning, match="out of reach"):
        result = steer(analyser, SOUND, {"norm": 20}, hold=["energy"], sample_rate=RATE, steps=30)
    assert result.missed == ("norm",)


def test_a_met_target_leaves_the_sound_alone():
    assert torch.equal(brighter(factor=1).waveform, SOUND)


def test_a_margin_replaces_the_tolerance():
    result = brighter(margins={"centroid": 0.01})
    assert abs(spectral(result.waveform)["centroid"] - result.targets["centroid"]) <= 0.01


def test_a_synthesiser_of_ones_own_finds_the_parameters_of_the_textbook():
    t = times(1, RATE).float()

    def pluck(parameters):
        decay, amplitude = parameters
        return amplitude * torch.exp(-decay * t) * torch.sin(2 * math.pi * 500 * t)

    targets = {"envelope.decrease_slope": -8}
    result = steer(TOOLBOX, torch.tensor([3.0, 0.5]), targets, synthesiser=pluck)
    assert result.parameters[0] == pytest.approx(8, rel=0.03)
    assert torch.equal(result.waveform, pluck(result.parameters))


def test_the_seed_fixes_a_synthesisers_noise():
    def run(seed):
        return steer(
            spectral,
            torch.ones(1),
            {"rms": 2},
            synthesiser=lambda gain: gain * torch.randn(100),
            seed=seed,
        ).waveform

    assert torch.equal(run(1), run(1))
    assert not torch.equal(run(1), run(2))
    assert spectral(run(1))["rms"] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"targets": {}}, "one or more names"),
        ({"targets": {"envelope.atack": 1}}, "did you mean 'envelope.attack'"),
        ({"targets": {"envelope.attack": math.nan}}, "target of 'envelope.attack'"),
        ({"targets": {"stft_power.centroid": 500}}, "a feature is one number"),
        ({"hold": ["envelope.attack"]}, "both have a target and be held"),
        ({"margins": {"envelope.decay": 1}}, "neither set nor held"),
        ({"start": torch.zeros(800)}, "silent"),
        ({"start": torch.stack([SOUND, SOUND])}, "pass one sound"),
        ({"sample_rate": 16000}, "built for 8000"),
        ({"analyser": spectral}, "pass sample_rate"),
        ({"means": {"envelope.atack": "gain"}}, "means: 'envelope.atack' is neither set nor held"),
        ({"means": {"envelope.attack": "envelop"}}, "the means of 'envelope.attack'"),
        ({"means": {"envelope.attack": "gain"}, "synthesiser": abs}, "only one of the two"),
        ({"tolerance": 0}, "tolerance must be"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    arguments = {"analyser": TOOLBOX, "start": SOUND, "targets": {"envelope.attack": 0.1}}
    with pytest.raises(ValueError, match=message):
        steer(**arguments | changes)
