import numpy as np
import pytest
import torch
from scipy.stats import spearmanr

import timbre_torch as tt
from scripts import measure_dissonance as chords
from scripts.measure_loudness import fades, noise
from tests.tiers import quick_for

RATE = 16000
TIMES = torch.arange(2 * RATE, dtype=torch.float64) / RATE
FADE = torch.from_numpy(fades(TIMES.numpy(), 0, 2, 0.025))
LAYER = tt.Dissonance(RATE)
HARMONICS = torch.arange(1, 9)
TRITONE = torch.cat([261.6 * HARMONICS, 370 * HARMONICS]), (1 / HARMONICS).repeat(2)


def sines(frequencies, amplitudes, times=TIMES):
    frequencies, amplitudes = (torch.as_tensor(x).double() for x in (frequencies, amplitudes))
    phases = 2 * torch.pi * frequencies[:, None] * times + torch.arange(len(frequencies))[:, None]
    return (amplitudes @ phases.sin() * FADE).float()


def rule(*partials):
    return chords.rule(*(np.asarray(x, float) for x in partials))


@pytest.mark.parametrize("bass", quick_for([65.4], [41.2, 65.4, 220, 1000, 5000]))
def test_two_sines_follow_the_curve_of_the_rule(bass):
    pairs = [[bass, bass + y * 1.72 * bass**0.65] for y in (0.15, 0.25, 0.6, 1.0, 2.0)]
    found = LAYER(torch.stack([sines(pair, [1, 0.5]) for pair in pairs]))[:, 25]
    assert found.tolist() == pytest.approx([rule(pair, [1, 0.5]) for pair in pairs], rel=0.02)


@pytest.mark.parametrize("seed", quick_for([0], range(5)))
def test_inharmonic_partials_give_what_the_rule_gives(seed):
    generator = np.random.default_rng(seed)
    frequencies = 150 * generator.uniform(1.07, 1.2, 20).cumprod()
    partials = frequencies, generator.uniform(0.2, 1, 20)
    assert LAYER(sines(*partials))[25].item() == pytest.approx(rule(*partials), rel=0.02)
    assert LAYER.of_partials(*map(torch.tensor, partials)) == pytest.approx(rule(*partials))


def test_the_ends_of_a_consonant_sound_add_nothing():
    dyads = torch.stack([sines([262, high], [1, 1]) for high in (370, 421, 480, 617)])
    assert not LAYER(dyads).any()


@pytest.mark.parametrize("pitch", quick_for([220], [130, 220, 440, 800]))
def test_a_wide_vibrato_is_no_clash(pitch):
    warped = TIMES + 0.025 * torch.sin(2 * torch.pi * 5.5 * TIMES) / (2 * torch.pi * 5.5)
    semitone = torch.cat([pitch * HARMONICS, 1.06 * pitch * HARMONICS]), TRITONE[1]
    sounds = sines(pitch * HARMONICS, 1 / HARMONICS, warped), sines(*semitone, warped)
    alone, together = LAYER.overall(torch.stack(sounds))
    assert alone < 0.25 * together
    assert together.item() == pytest.approx(rule(*semitone), rel=0.35)


def test_noise_decay_an_offset_and_silence_change_little():
    clean = sines(*TRITONE)
    hiss = torch.from_numpy(noise(len(TIMES), RATE, 10, 8000, -0.5)).float() * clean.std()
    changed = clean + 0.1 * hiss, clean * (-2 * TIMES.float()).exp(), clean + 3, clean * (TIMES > 1)
    found = LAYER.overall(torch.stack([*changed, hiss])).tolist()
    assert found[:-1] == pytest.approx([rule(*TRITONE)] * 4, rel=0.15)
    assert found[-1] < 0.03


@pytest.mark.slow
def test_the_gradient_tunes_a_fifth():
    """Whether a peak counts is a hard decision, but where it lies is not."""
    cents = torch.tensor(665.0, requires_grad=True)
    optimiser = torch.optim.Rprop([cents], lr=4, step_sizes=(0.1, 8))
    for _ in range(12):
        partials = torch.cat([261.6 * HARMONICS, 261.6 * 2 ** (cents / 1200) * HARMONICS])
        optimiser.zero_grad()
        LAYER.overall(sines(partials, TRITONE[1])).backward()
        optimiser.step()
    assert cents.item() == pytest.approx(702, abs=8)


def test_partials_of_two_shapes_are_named():
    with pytest.raises(ValueError, match=r"got \(3,\) and \(2,\)"):
        LAYER.of_partials(torch.ones(3), torch.ones(2))


@pytest.mark.slow
@pytest.mark.usefixtures("shared")
def test_audio_predicts_the_ratings_as_known_partials_do():
    generator = np.random.default_rng(2)
    for name, pitches, ratings, spectrum in chords.synthetic_sets():
        step = 3 if len(pitches) > 100 else 1
        sounds = [chords.synthetic(one, spectrum, generator) for one in pitches[::step]]
        theirs, ours = (
            spearmanr(x(sounds), ratings[::step])[0] for x in (chords.known, chords.from_audio)
        )
        assert ours > theirs - 0.03, name


@pytest.mark.slow
@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize("instrument", ["piano", "violin"])
def test_chords_of_recorded_notes_rank_as_their_partials_do(instrument):
    notes = chords.table("notes", "index.csv").query(
        "source == 'vsco2' & instrument == @instrument"
    )
    pitches = chords.rated("bowling_2018", "consonance", -1)[0][::5]
    sounds = [chords.mixed([chords.recorded(x + 5, notes) for x in one]) for one in pitches]
    assert spearmanr(chords.from_audio(sounds), chords.known(sounds))[0] > 0.9
