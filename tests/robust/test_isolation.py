import pytest
import torch
import torch.nn.functional as F

import timbre_torch as tt
from tests.helpers import assert_near, assert_same_features, note, times, tone
from timbre_torch import ops

RATE = 11025


def isolated(sound):
    waveform, lengths = ops.isolate(sound[None], sample_rate=RATE)
    assert not waveform[0, lengths[0] :].any()
    return waveform[0, : lengths[0]]


@pytest.fixture(scope="module")
def features():
    return tt.TimbreFeatures(RATE, features=["*", "toolbox.*.max", "toolbox.*.std"], robust=True)


@pytest.mark.parametrize("decibels_a_second", [30, 70, 200])
def test_a_decay_ends_35_db_below_its_peak(decibels_a_second):
    sound = tone(800, 1.5, RATE) * 10 ** (-decibels_a_second * times(1.5, RATE) / 20)
    seconds = len(isolated(F.pad(sound, (3000, 0)))) / RATE
    assert seconds == pytest.approx(35 / decibels_a_second + 0.01, abs=0.004)


@pytest.mark.parametrize("seed", range(8))
def test_silence_round_a_sound_changes_no_sample(seed):
    sound = note(0.1 + 0.2 * seed, RATE, 60 + 99 * seed, seed)
    before, after = torch.randint(
        5000, (2,), generator=torch.Generator().manual_seed(seed)
    ).tolist()
    assert_near(isolated(F.pad(sound, (before, after))), isolated(sound), 1e-4)


def test_the_gaps_inside_a_sound_stay():
    bark = tone(500, 0.1, RATE)
    sound = torch.cat([torch.zeros(999), bark, torch.zeros(RATE), 0.2 * bark, torch.zeros(999)])
    assert len(isolated(sound)) / RATE == pytest.approx(1.21, abs=0.004)


def test_an_offset_and_rumble_are_no_part_of_the_sound():
    sound = F.pad(tone(500, 0.5, RATE, ramp=0.02), (RATE // 2, RATE // 2))
    rumble = 0.1 + 0.1 * tone(4, 1.5, RATE, ramp=0.2)[: len(sound)]
    assert len(isolated(sound + rumble)) == pytest.approx(len(isolated(sound)), abs=10)


def test_a_noise_before_the_note_moves_the_onset_without_a_jump():
    blip, sound = tone(900, 0.05, RATE, ramp=0.005), F.pad(tone(500, 0.5, RATE), (RATE // 2, 0))
    lengths = [len(isolated(torch.cat([10 ** (-db / 20) * blip, sound]))) for db in range(25, 46)]
    steps = -torch.tensor(lengths).diff() / RATE
    assert steps.sum() == pytest.approx(0.55, abs=0.02)
    assert steps.max() < 0.06


def test_silence_and_gain_change_no_feature(features):
    sound = note(0.4, RATE)
    changed = features(0.01 * F.pad(sound, (1433, 7717)))
    assert_same_features(changed, features(sound), 1e-3, features.names)


def test_each_analyser_s_summary_gives_its_columns(features):
    sounds, lengths = torch.stack([note(0.3, RATE), note(0.3, RATE, 330)]), [3000, 2000]
    table = features(sounds, lengths)
    for prefix, analyser in features.analysers.items():
        columns = [features.names.index(f"{prefix}.{name}") for name in analyser.summary_names]
        assert torch.equal(analyser.summary(sounds, lengths, robust=True), table[:, columns])
        with pytest.raises(ValueError, match="robust must be True or False"):
            analyser.summary(sounds, robust="yes")


def test_the_level_counts_once_it_is_known():
    names, sound = (
        ["toolbox.envelope.rms.median", "auditory.effective_roughness"],
        tone(1000, 1, RATE),
    )
    rms, _ = tt.TimbreFeatures(RATE, features=names[::-1], robust=True)(0.1 * sound).flip(0)
    assert rms == pytest.approx(0.5**0.5, rel=0.01)
    known = tt.TimbreFeatures(RATE, features=names, robust=True, full_scale_db=114)
    rough = tone(1000, 1, RATE, rate=70)
    assert known(0.1 * sound)[1] == pytest.approx(0.5**0.5, rel=0.01)  # pascals, so 91 dB SPL
    assert known(rough)[0] / known(rough / 100)[0] == pytest.approx(3, rel=0.01)
