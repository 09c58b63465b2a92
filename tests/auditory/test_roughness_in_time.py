"""Roughness stays where it belongs: in its moment, and in sounds that beat."""

import csv

import numpy as np
import pytest
import torch
import torch.nn.functional as F

import timbre_torch as tt
from tests.conftest import ROOT
from tests.helpers import assert_near, note, times
from tests.tiers import quick_for, slow
from timbre_torch import ops, studies

RATE = 8820  # twenty samples a frame
STEP = 21 * 20


def am_tone(**options):
    return studies.am_tone(RATE, **{"carrier": 1000, "rate": 70, **options})


def effective(sounds, rate=RATE, **options):
    return tt.AuditoryModel(rate, **options)(sounds).effective_roughness.numpy()


@pytest.mark.parametrize("louder", quick_for([40], [20, 30, 40, 70]))
def test_a_louder_sound_later_leaves_the_reference_tone_at_one_asper(louder):
    smooth = am_tone(carrier=440, rate=0, duration=2, level_db=60 + louder)
    sound = torch.cat([am_tone(duration=2), torch.zeros(5 * RATE), smooth])
    roughness = tt.AuditoryModel(RATE, full_scale_db=94)(sound).roughness
    np.testing.assert_allclose(roughness[220:660], 1, atol=0.01)
    assert roughness[1400:].max() < 0.05


def test_each_moment_has_its_own_level():
    sound = am_tone(level_db=[40, 80, 60], duration=1.5).flatten()
    roughness = tt.AuditoryModel(RATE, full_scale_db=94)(sound).roughness
    np.testing.assert_allclose(roughness[[330, 992, 1654]], [3**-0.5, 3**0.5, 1], rtol=0.01)


def test_what_lies_below_the_threshold_of_hearing_is_not_rough():
    assert effective(am_tone(level_db=-15), full_scale_db=94) < 1e-3


@pytest.mark.parametrize("of", ["stage", slow("model"), "modulation"])
def test_far_louder_sound_outside_the_context_changes_nothing(of):
    """It lies in the same channels, so that rounding errors would show too."""
    layer = model = tt.AuditoryModel(RATE, full_scale_db=94, min_frequency=600, max_frequency=1600)
    feed, step, pick = model.envelopes, 210, lambda out: out.specific
    if of == "stage":
        layer = tt.Roughness(4410, center_frequencies=model.center_frequencies, full_scale_db=94)
    elif of == "modulation":
        layer, pick = model.roughness.modulation, torch.abs
    else:
        feed, step, pick = lambda sound: sound, STEP, lambda out: out.roughness
    before, after = (int(span * 441) + 1 for span in layer.context)
    duration = round(sum(layer.context)) + 1
    quiet = feed(am_tone(duration=duration) + 0.01 * note(duration, RATE, pitch=87))
    loud = feed(100 * am_tone(rate=45, depth=0.7, ramp=0))[..., : 20 * step]
    alone, among = (pick(layer(x)) for x in (quiet, torch.cat([loud, quiet, loud], -1)))
    assert_near(among[..., 420 + before : -420 - after], alone[..., before:-after], 1e-4)


def test_the_context_is_finite_with_a_known_level_and_the_listeners_preset():
    assert tt.AuditoryModel(RATE, full_scale_db=94).context.after == pytest.approx(5.2, abs=0.05)
    for options in ({}, {"full_scale_db": 94, "preset": "paper"}):
        assert tt.AuditoryModel(RATE, **options).context.after == np.inf
    with pytest.raises(ValueError, match='full_scale_db needs preset="listeners"'):
        tt.Roughness(4410, center_frequencies=[900, 1000], preset="paper", full_scale_db=94)


@pytest.mark.parametrize("rate", quick_for([4410], [4410, 3000, 8000]))
def test_the_stage_streams_and_reads_alike_at_any_rate_of_envelopes(rate):
    bank = tt.ERBletFilterbank(16000, frame_rate=rate, min_frequency=500, max_frequency=2000)
    tone = studies.am_tone(16000, carrier=1000, rate=70, duration=4, level_db=80)
    envelopes = tt.HilbertEnvelope(rate)(bank(tone * torch.linspace(0, 2, len(tone))))
    stage = tt.Roughness(rate, center_frequencies=bank.center_frequencies, full_scale_db=94)
    whole, stream = stage(envelopes).instantaneous, stage.stream()
    parts = [*map(stream.push, envelopes.split(1777, -1)), stream.flush()]
    assert_near(torch.cat([part.instantaneous for part in parts]), whole, 1e-4)
    assert whole[882] == pytest.approx(3**0.5, rel=0.02)


def test_a_delay_by_part_of_a_step_hardly_matters():
    model, sound = tt.AuditoryModel(RATE), F.pad(am_tone(), (RATE // 2, RATE // 2))
    delayed = model(sound.roll(10 * 20)).roughness.roll(-10)
    assert_near(delayed, model(sound).roughness, 0.04)


@pytest.mark.parametrize("full_scale_db", [None, slow(94), slow(130)])
def test_a_marimba_is_smooth_with_or_without_silence_in_front(notes, full_scale_db):
    sound, rate = tt.load(notes / "iowa/marimba_C4_ff.flac")
    model = tt.AuditoryModel(rate, full_scale_db=full_scale_db)
    bare, padded = model(sound), model(F.pad(sound, (rate // 20, 0)))
    decibels = (
        60 if full_scale_db is None else full_scale_db + ops.active_level(sound[None], None, rate)
    )
    level = 3 ** ((decibels - 60) / 40)  # the limits are for 60 dB SPL
    assert bare.roughness[0] < 0.02 * level
    assert bare.effective_roughness < 0.015 * level
    assert (bare.effective_roughness / padded.effective_roughness).item() == pytest.approx(1, 0.2)


def clicks(starts):
    return torch.zeros(2 * RATE).index_fill(0, (starts * RATE).long(), 1)


def test_clicks_grow_rough_as_they_run_together():
    two, eight, twenty, seventy = effective(
        torch.stack([clicks(torch.arange(0, 2, 1 / rate)) for rate in (2, 8, 20, 70)])
    )
    assert two < 0.03
    assert eight < seventy / 5
    assert eight < twenty < 0.7 * seventy


def test_random_crackles_are_less_rough_than_as_many_regular_clicks():
    regular = torch.arange(0, 2, 1 / 40)
    random = 2 * torch.rand(80, generator=torch.Generator().manual_seed(0))
    assert effective(clicks(random)) < effective(clicks(regular)) / 2


def test_an_engine_is_rough_although_it_speeds_up_and_is_half_noise():
    t = times(2, 22050)
    firings = (1 + 0.5 * torch.sin(2 * np.pi * (60 * t + 10 * t**2))).float()
    noise = studies.am_noise(22050, rate=0, duration=2)
    engine, hiss = effective(torch.stack([firings * noise, noise]), 22050)
    assert engine > 0.5
    assert hiss < 0.01


def test_noise_makes_a_rough_tone_less_rough():
    gains = torch.tensor([0, 0.1, 0.3, 1, 3])[:, None]
    assert (np.diff(effective(am_tone() + gains * studies.am_noise(RATE, rate=0))) < 0).all()


def test_a_siren_is_not_rough():
    sirens = studies.fm_tone(RATE, carrier=1500, rate=[1, 4], deviation=700)
    assert effective(sirens).max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "row"),
    [("chainsaw", "Chainsaw"), ("fire_crackling", "Crackling fire"), ("rain", "Rain")],
)
def test_recordings_read_as_in_the_docs(shared, kind, row):
    folder, model = shared / "data" / "environment", tt.AuditoryModel(44100)
    with (folder / "index.csv").open(encoding="utf-8") as file:
        paths = [one["path"] for one in csv.DictReader(file) if one["class"] == kind]
    readings = [model(tt.load(folder / path)[0]).effective_roughness for path in paths]
    page = (ROOT / "docs" / "roughness.md").read_text("utf-8")
    assert f"| {row} | {np.median(readings):.2f} |" in page
