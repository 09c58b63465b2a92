"""Roughness against listeners' data and the classic experiments."""

import math

import numpy as np
import pytest
import torch

import timbre_torch as tt
from scripts import fit_roughness
from scripts.listener_data import read_tones
from tests.conftest import ROOT
from tests.helpers import assert_near, note
from tests.reference import auditory as plain
from tests.reference import listeners as plain_listeners
from tests.tiers import quick_for, slow
from timbre_torch import studies
from timbre_torch.auditory.roughness.constants import FITTED

RATE = 22050
RATES = np.geomspace(10, 1000, 40)
PAGE = (ROOT / "docs" / "roughness.md").read_text("utf-8")
TABLE_RATE = 48000
PRESETS = ["listeners", "paper"]
both_presets = pytest.mark.parametrize("preset", PRESETS)


def roughness(sounds, rate=RATE, **options):
    return tt.AuditoryModel(rate, **options)(sounds).effective_roughness.numpy()


def assert_one_peak(values, ripple):
    """No step on the way up goes down by more than `ripple`, and none on the way down goes up."""
    top = values.argmax()
    assert 0 < top < len(values) - 1
    assert (np.maximum.accumulate(values[:top]) - values[:top]).max() <= ripple
    assert (values[top:] - np.minimum.accumulate(values[top:])).max() <= ripple


def plain_roughness(waveform, rate, full_scale_db):
    def unscaled(sound, rate, full_scale_db=None):
        envelopes = plain.envelopes(sound.double().numpy(), rate)
        return plain_listeners.roughness(envelopes, plain.centers(rate), full_scale_db)

    reference = unscaled(studies.am_tone(16000, carrier=1000, rate=70), 16000)
    return unscaled(waveform, rate, full_scale_db) / np.sqrt(np.mean(reference**2))


def assert_equals_plain_version(waveform, rate, full_scale_db=None):
    out = tt.AuditoryModel(rate, full_scale_db=full_scale_db)(waveform)
    expected = plain_roughness(waveform, rate, full_scale_db)
    assert_near(out.roughness, expected, 1e-3)
    assert_near(out.effective_roughness, np.sqrt(np.mean(expected**2)), 1e-3)
    paper = tt.AuditoryModel(rate, preset="paper")(waveform)
    for name in ("spectrum", "envelope", "flutter"):
        assert torch.equal(getattr(out, name), getattr(paper, name))


@pytest.mark.slow
@pytest.mark.parametrize("rate", [16000, 44100, 48000])
@pytest.mark.parametrize("name", ["freesound/cello_C2_t1.flac", "iowa/clarinet_Fs6_ff.flac"])
def test_real_notes_equal_the_plain_version(notes, name, rate):
    assert_equals_plain_version(tt.load(notes / name, sample_rate=rate)[0], rate)


@pytest.mark.parametrize("full_scale_db", [None, slow(80)])
def test_a_synthetic_note_equals_the_plain_version(full_scale_db):
    assert_equals_plain_version(note(0.7, 44100, pitch=87), 44100, full_scale_db)


def assert_as_in_the_docs(value, row, preset):
    """To the last digit that the table of docs/roughness.md prints."""
    (line,) = (line for line in PAGE.splitlines() if line.startswith(f"| {row} |"))
    printed = line.split(" | ")[1 + PRESETS.index(preset)]
    assert f"{value:.{len(printed.partition('.')[2])}f}" == printed, row


@pytest.mark.parametrize("preset", quick_for(["listeners"], PRESETS))
def test_fastl_and_zwickers_tones(shared, preset):
    tones = read_tones("fastl_zwicker_grid")
    sounds = studies.am_tone(TABLE_RATE, carrier=tones.carrier, rate=tones.rate)
    predicted = roughness(sounds, TABLE_RATE, preset=preset)
    assert len(predicted) == 75
    assert_as_in_the_docs(tones.rmse(predicted), "RMSE on the 75 AM tones", preset)
    hits = "Tones within 17 %, the smallest audible change"
    assert_as_in_the_docs(tones.hits(predicted), hits, preset)


def clicks(rate):
    train = (torch.arange(TABLE_RATE) % (TABLE_RATE // rate) == 0).float()
    return 0.02 * train / train.square().mean().sqrt()


@both_presets
def test_the_other_rows_of_the_table(preset):
    rate = TABLE_RATE
    sounds = {
        "Pure 1 kHz tone": studies.am_tone(rate, carrier=1000, rate=0),
        "White noise": studies.am_noise(rate, rate=0),
        "White noise, AM at 70 Hz": studies.am_noise(rate, rate=70),
        "1000 and 1070 Hz": studies.beating_pair(rate, first=1000, second=1070),
        "1500 ± 700 Hz, FM at 70 Hz": studies.fm_tone(rate, carrier=1500, rate=70, deviation=700),
        "8 clicks a second": clicks(8),
        "20 clicks a second": clicks(20),
        "70 clicks a second": clicks(70),
    }
    values = roughness(torch.stack(list(sounds.values())), rate, preset=preset)
    for row, value in zip(sounds, values, strict=True):
        assert_as_in_the_docs(value, row, preset)


def test_silence_dilutes_roughness_and_the_paper_counts_onsets():
    sound = studies.am_tone(RATE, carrier=1000, rate=70)
    diluted = roughness(torch.nn.functional.pad(sound, (0, RATE)))
    assert f"gives {diluted:.1f} times the value" in PAGE
    abrupt = roughness(studies.am_tone(RATE, carrier=1000, rate=70, ramp=0), preset="paper")
    assert f"the reference tone gives {abrupt:.2f} asper." in PAGE


@pytest.mark.slow
def test_fitting_on_from_the_shipped_constants_gains_little(shared):
    tones = read_tones("fastl_zwicker_grid")
    refitted = fit_roughness.fit(tones, start=FITTED, iterations=4)
    np.testing.assert_allclose(np.hstack(refitted), np.hstack(FITTED), rtol=0.02)
    before, after = (tones.rmse(fit_roughness.predict(tones, one)) for one in (FITTED, refitted))
    assert before - after < 1e-3


@pytest.mark.parametrize("rate", quick_for([8000], [8000, 44100, 192000]))
@pytest.mark.parametrize(("duration", "density"), [(1, 2), (4, 2), (1, 4)])
def test_the_reference_tone_reads_one_asper(rate, duration, density):
    sound = studies.am_tone(rate, carrier=1000, rate=70, duration=duration)
    assert roughness(sound, rate, filters_per_erb=density) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("ramp", [0.05, 0])
@pytest.mark.parametrize("density", [2, 3])
def test_noise_and_pure_tones_are_smooth(ramp, density):
    noises = torch.stack(
        [studies.am_noise(44100, rate=0, seed=seed, ramp=ramp) for seed in range(8)]
    )
    assert roughness(noises, 44100, filters_per_erb=density).max() < 0.05
    tones = studies.am_tone(RATE, carrier=np.geomspace(40, 10000, 20), rate=0, ramp=ramp)
    assert roughness(tones, filters_per_erb=density).max() < 0.02


def test_modulated_noise_is_rough_and_a_lone_onset_is_not():
    assert roughness(studies.am_noise(RATE, rate=70)) > 1
    burst = studies.am_tone(RATE, carrier=[200, 1000, 5000], rate=0, ramp=0, duration=0.5)
    assert roughness(torch.nn.functional.pad(burst, (RATE // 2, RATE // 2))).max() < 0.02


@pytest.mark.parametrize("depths", [np.arange(1, 11) / 10, [0.25, 0.5, 1], [0.5, 1]])
def test_the_exponent_of_depth(depths):
    values = roughness(studies.am_tone(RATE, carrier=1000, rate=70, depth=depths))
    assert 1.4 < np.polyfit(np.log(depths), np.log(values), 1)[0] < 2


@pytest.mark.parametrize(
    "carrier", quick_for([180], [90, 125, 180, 350, 730, 1000, 1400, 2300, 3000, 5600, 9500])
)
def test_one_peak_over_modulation_frequency(carrier):
    # Faster than this, the lower sideband folds over 0 Hz and beats with the carrier again.
    rates = RATES[0.9 * carrier > RATES]
    assert_one_peak(roughness(studies.am_tone(RATE, carrier=carrier, rate=rates)), ripple=1e-3)


@pytest.mark.slow
def test_one_peak_over_carrier_frequency():
    sounds = studies.am_tone(RATE, carrier=np.geomspace(100, 9000, 60), rate=70)
    assert_one_peak(roughness(sounds), ripple=0)


def test_a_beating_pair_rises_and_falls_once():
    values = roughness(studies.beating_pair(RATE, first=1000, second=1000 + RATES))
    assert_one_peak(values, ripple=1e-3)
    assert 30 < RATES[values.argmax()] < 100


@pytest.mark.slow
@pytest.mark.parametrize(
    ("carrier", "deviation", "ripple"),
    # With wide sweeps the sidebands wax and wane with the rate, and leave dips too small to hear.
    [
        (1000, 50, 0.001),
        (1000, 100, 0.001),
        (1000, 200, 0.06),
        (1000, 400, 0.06),
        (1500, 700, 0.06),
    ],
)
def test_an_fm_tone_rises_and_falls_once(carrier, deviation, ripple):
    values = roughness(studies.fm_tone(RATE, carrier=carrier, rate=RATES, deviation=deviation))
    assert_one_peak(values, max(ripple * values.max(), 5e-4))  # a pure tone's edges read 2e-4
    assert 30 < RATES[values.argmax()] < 100


PHASE_PAIRS = [(125, 30), (250, 40), (500, 50), (1000, 70), (2000, 70), (4000, 70), (8000, 70)]


@both_presets
@pytest.mark.parametrize(
    ("carrier", "rate"), [pair if pair[0] == 1000 else slow(*pair) for pair in PHASE_PAIRS]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_roughness_falls_with_the_size_of_the_phase(preset, carrier, rate, sign):
    phases = sign * torch.arange(4) * math.pi / 6
    sounds = studies.pseudo_am_tone(44100, carrier=carrier, rate=rate, phase=phases)
    steps = np.diff(roughness(sounds, 44100, preset=preset))
    # As printed, the last step turns up slightly at the two lowest carriers; see docs/roughness.md.
    known_exception = preset == "paper" and carrier <= 250
    assert (steps[:2] < 0).all()
    assert steps[2] < (0.006 if known_exception else 0)


@both_presets
@pytest.mark.parametrize("carrier", quick_for([2500], [2500, 5000, 10000]))
def test_sawtooth_envelopes(preset, carrier):
    fast, slow = (
        roughness(
            studies.sawtooth_am_tone(
                44100, carrier=carrier, rate=70, depth=[0.4, 0.6, 0.8], shape=shape
            ),
            44100,
            preset=preset,
        )
        for shape in ("fast_rise", "slow_rise")
    )
    assert (np.diff([fast, slow]) > 0).all()
    assert (fast > slow).all()


@both_presets
def test_sample_rates_agree(preset):
    def readings(rate):
        sounds = [
            studies.am_tone(rate, carrier=[125, 500, 1000, 4000], rate=[30, 120, 70, 200]),
            studies.fm_tone(rate, carrier=1500, rate=[70], deviation=700),
            studies.beating_pair(rate, first=440, second=[466]),
        ]
        return roughness(torch.cat(sounds), rate, preset=preset)

    for rate in (16000, 48000):
        np.testing.assert_allclose(readings(rate), readings(44100), rtol=0.03)


@both_presets
def test_level(preset):
    sounds = studies.am_tone(RATE, carrier=1000, rate=70, level_db=[40, 60, 80, 100])
    np.testing.assert_allclose(roughness(sounds, preset=preset), 1, rtol=1e-3)
    calibrated = roughness(sounds, preset=preset, full_scale_db=94)
    np.testing.assert_allclose(calibrated, [3**-0.5, 1, 3**0.5, 3], rtol=0.01)


def test_silence_round_a_sound_does_not_lower_its_level():
    sound = studies.am_tone(RATE, carrier=1000, rate=70, level_db=80)
    sound = torch.nn.functional.pad(sound, (RATE, 5 * RATE))
    assert roughness(sound, full_scale_db=94) / roughness(sound) == pytest.approx(3**0.5, rel=0.02)


def test_a_dc_offset_is_no_part_of_the_level():
    sound = studies.am_tone(RATE, carrier=1000, rate=70) + 0.1
    assert roughness(sound, full_scale_db=94) == pytest.approx(1, abs=0.01)


def test_a_bad_level_is_named():
    stage = tt.Roughness(4410, center_frequencies=[900, 1000])
    with pytest.raises(ValueError, match=r"level_db must have the input's leading shape \(3,\)"):
        stage(torch.rand(3, 2, 50), level_db=torch.zeros(2))
    with pytest.raises(ValueError, match="level_db must be a number"):
        stage(torch.rand(3, 2, 50), level_db=float("nan"))


@both_presets
def test_specific_roughness_shows_where_and_when(preset):
    model = tt.AuditoryModel(RATE, preset=preset)
    low, high = studies.am_tone(RATE, carrier=[500, 4000], rate=60)
    out = model.roughness(model.envelopes(torch.cat([low, high])))
    assert_near(out.specific.sum(0), out.instantaneous, 1e-6)
    for frame, carrier in [(220, 500), (660, 4000)]:
        near = (model.center_frequencies / carrier).log2().abs() < 0.5
        assert out.specific[near, frame].sum() > 0.99 * out.instantaneous[frame]


def test_the_gradient_follows_the_slope_of_fast_beats():
    """Also where a harmonic of the beat meets the fluctuation's rate of 1323 points a second."""
    model = tt.AuditoryModel(8000, min_frequency=500, max_frequency=2500)
    aliased = 1323 / torch.tensor([5, 7, 9, 11, 13.0])[:, None] + torch.tensor([-0.4, 0, 0.4])
    second = (1000 + torch.cat([torch.arange(150, 340, 21.9), aliased.flatten()])).requires_grad_()
    sounds = studies.beating_pair(8000, first=1000, second=second, duration=0.5)
    model(sounds).effective_roughness.sum().backward()
    assert (second.grad < 0).all()


@pytest.mark.slow
def test_gradient_descent_walks_two_tones_to_a_smooth_interval():
    """The longest walk is 300 Hz, at about 5 Hz a step."""
    starts = torch.tensor([1100, 1100.4, 1101.7, 1120.3, 1040])
    model, second = tt.AuditoryModel(8000), starts.requires_grad_()
    optimiser, ends = torch.optim.Adam([second], lr=8, betas=(0.5, 0.9)), torch.zeros(5)
    for step in range(80):
        sounds = studies.beating_pair(8000, first=1000, second=second, duration=0.5)
        values = model(sounds).effective_roughness
        assert step or (values > 0.25).all()
        ends = torch.where((values < 0.02) & (ends == 0), second.detach(), ends)
        if ends.all():
            break
        optimiser.zero_grad()
        values.sum().backward()
        optimiser.step()
    assert (ends[:-1] > 1300).all()
    assert abs(ends[-1] - 1000) < 15
