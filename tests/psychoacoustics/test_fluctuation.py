"""Fluctuation strength against listeners, on sounds it was not fitted to, and in time."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F

from scripts import fit_fluctuation
from scripts.fit_fluctuation import stimulus
from tests.conftest import ROOT
from tests.helpers import assert_near, tone
from tests.tiers import quick_for
from timbre_torch import studies
from timbre_torch.psychoacoustics.fluctuation import FITTED, FluctuationStrength

RATE = 8000
PAGE = (ROOT / "docs" / "fluctuation.md").read_text("utf-8")


def vacil(sounds, rate=RATE, **options):
    return FluctuationStrength(rate, **options)(sounds).overall.numpy()


def am_tone(sample_rate=RATE, **options):
    return studies.am_tone(sample_rate, **{"carrier": 1000, "rate": 4, "duration": 4, **options})


@pytest.mark.parametrize("rate", quick_for([8000], [8000, 22050, 44100, 96000]))
def test_the_reference_tone_reads_one_vacil(rate):
    assert vacil(stimulus("am_tone", level_db=60, sample_rate=rate), rate) == pytest.approx(1, 5e-3)


@pytest.mark.parametrize("duration", quick_for([1], [1, 2, 10]))
def test_it_does_so_at_other_durations_and_phases(duration):
    assert vacil(am_tone(duration=duration)) == pytest.approx(1, abs=0.03)


def test_level_comes_from_the_samples_and_the_full_scale():
    soft, loud = vacil(am_tone(level_db=[40, 80]))
    assert 2.3 < loud / soft < 2.9
    assert vacil(am_tone(level_db=40), full_scale_db=134) == pytest.approx(loud, rel=1e-3)
    assert vacil(am_tone(level_db=-20)) < 1e-3


@pytest.mark.slow
def test_listeners_over_rate(shared):
    """At another sample rate and with another noise than those of the fit."""
    judgements = fit_fluctuation.over_rate(sample_rate=48000, seed=1)
    predicted = np.array([vacil(one.sound, 48000) for one in judgements])
    assert fit_fluctuation.rmse(judgements, predicted) == pytest.approx(0.16, abs=0.01)
    section = PAGE.partition("## Against listeners")[2].splitlines()
    header, _, *rows = (line.strip("| ").split(" | ") for line in section if line.startswith("|"))
    cells = {row[0]: dict(zip(header, row, strict=True)) for row in rows}
    assert len(judgements) == 24
    for one, value in zip(judgements, predicted, strict=True):
        listeners, model = cells[f"{one.setting:g}"][f"`{one.series}`"].split(" / ")
        assert listeners == f"{one.vacil:.2f}"
        assert value == pytest.approx(float(model), abs=0.04 if one.series == "am_noise" else 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["am_tone", "fm_tone", "am_noise"])
def test_one_peak_from_4_to_8_hz(kind):
    rates = [1, 2, 3, 3.5, 4, 5, 6, 8, 11, 16, 24]
    values = vacil(torch.stack([stimulus(kind, rate, sample_rate=16000) for rate in rates]), 16000)
    top = values.argmax()
    assert 4 <= rates[top] <= 8
    assert (np.diff(values[: top + 1]) > 0).all()
    assert (np.diff(values[top:]) < 0).all()


@pytest.mark.slow
def test_listeners_over_depth_and_deviation(shared):
    judgements = fit_fluctuation.over_depth_and_deviation(sample_rate=RATE)
    predicted = vacil(torch.stack([one.sound for one in judgements]))
    assert fit_fluctuation.rmse(judgements, predicted) < 0.1
    assert (np.diff(predicted[:9]) > 0).all()
    assert (np.diff(predicted[9:]) > 0).all()


@pytest.mark.slow
def test_the_shipped_constants_are_where_the_fit_comes_to_rest(shared):
    judgements = fit_fluctuation.over_rate() + fit_fluctuation.over_depth_and_deviation()
    np.testing.assert_allclose(fit_fluctuation.fit(judgements, FITTED, steps=2), FITTED, rtol=0.02)


def test_steady_and_rough_sounds_do_not_fluctuate():
    abrupt = am_tone(carrier=[100, 1000, 3000], rate=0, ramp=0, duration=2)
    assert vacil(abrupt).max() < 0.01
    assert vacil(am_tone(rate=[50, 70, 96, 104, 200], duration=2)).max() < 0.02
    assert vacil(studies.am_noise(RATE, rate=0, duration=2, seed=3)) < 0.07


def test_slow_beats_fluctuate_wherever_they_lie():
    first = torch.tensor([250.0, 440, 1000, 1070, 1150, 3000])
    values = vacil(studies.beating_pair(RATE, first=first, second=first + 4, duration=2))
    assert 0.6 < values.min() <= values.max() < 0.9


def test_specific_fluctuation_shows_where_and_when():
    layer = FluctuationStrength(RATE)
    out = layer(torch.cat([am_tone(carrier=300), am_tone(rate=0), am_tone(carrier=3000)]))
    assert_near(out.specific.sum(0), out.instantaneous, 1e-6)
    assert out.instantaneous[600] < 1e-3
    for frame, carrier in [(200, 300), (1000, 3000)]:
        near = (layer.center_frequencies / carrier).log2().abs() < 1.3
        assert out.specific[near, frame].sum() > 0.95 * out.instantaneous[frame] > 0.7


def test_sound_outside_the_context_changes_nothing():
    layer = FluctuationStrength(RATE)
    before, after = (round(span * 100) for span in layer.context)
    sound = am_tone(duration=6) + studies.am_noise(RATE, rate=3, duration=6, level_db=40)
    loud = 100 * am_tone(rate=7, duration=1.37, ramp=0)
    alone, among = (layer(x).specific for x in (sound, torch.cat([loud, sound, loud])))
    assert_near(among[:, 137 + before : -137 - after], alone[:, before:-after], 1e-4)


def test_silence_reads_zero_and_dilutes_the_mean():
    layer = FluctuationStrength(RATE)
    assert layer(torch.zeros(RATE)).overall == 0
    assert layer(F.pad(am_tone(), (0, 12 * RATE))).overall == pytest.approx(0.27, abs=0.03)


def test_following_the_gradient_steadies_a_tone():
    layer, carrier = FluctuationStrength(RATE), 0.03 * tone(1000, 1.5, RATE)
    phase = 2 * np.pi * torch.arange(len(carrier)) / RATE
    depth = torch.tensor(0.8, requires_grad=True)
    for _ in range(8):
        value = layer(carrier * (1 + depth * torch.sin(4 * phase))).overall
        depth.data -= 0.15 * torch.autograd.grad(value, depth)[0]
    assert abs(depth) < 0.1
