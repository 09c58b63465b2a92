import math

import pytest
import torch

import timbre_torch as tt
from tests.helpers import note, tone
from tests.synthesis.helpers import CELLS, WINDOW, boost_cells
from timbre_torch.synthesis import sensitivity

RATE = 8000


def level(sound):
    return 10 * sound.square().sum().log10()


def test_the_level_depends_on_each_tone_by_its_share_of_the_energy():
    early, late = tone(500, 0.5, RATE, ramp=0.1), 2 * tone(2000, 0.5, RATE, ramp=0.1)
    found = sensitivity(level, torch.cat([early, late]), sample_rate=RATE)
    for frequency, when, share in [(500, found.times < 0.5, 0.2), (2000, found.times > 0.5, 0.8)]:
        region = found.map[(found.frequencies - frequency).abs() < 100][:, when]
        assert region.sum() == pytest.approx(share, abs=1e-3)
    assert found.error < 0.01


def test_the_map_predicts_a_boost_made_with_torchs_own_stft():
    def crest(sound):
        return sound.norm(4) / sound.norm()

    sound = note(0.5, RATE).double()
    found = sensitivity(crest, sound, sample_rate=RATE, window=WINDOW / RATE)
    change = float(crest(boost_cells(sound, 0.01))) - found.value
    assert 0.01 * float(found.map[CELLS].sum()) == pytest.approx(change, rel=0.01)


def test_a_gradient_that_misleads_has_a_large_error():
    def halved(sound):
        return (level(sound) + level(sound).detach()) / 2

    found = sensitivity(halved, note(0.3, RATE), sample_rate=RATE)
    assert found.error == pytest.approx(0.5, abs=0.01)


def test_a_medians_map_foretells_a_lasting_boost_but_admits_that_cells_mislead():
    toolbox, name, sound = tt.TimbreToolbox(RATE), "stft_power.centroid.median", note(1, RATE)
    found = sensitivity(toolbox, sound, name)
    is_high = torch.fft.rfftfreq(len(sound), 1 / RATE) > 990
    boosted = torch.fft.irfft(torch.fft.rfft(sound) * 10 ** (0.5 * is_high / 20))
    change = float(toolbox.summary(boosted, names=[name])) - found.value
    assert 0.5 * float(found.map[found.frequencies > 990].sum()) == pytest.approx(change, rel=0.1)
    assert found.error > 0.1


def test_silence_has_no_cell_that_matters():
    found = sensitivity(torch.sum, torch.zeros(800), sample_rate=RATE)
    assert not found.map.any()
    assert math.isfinite(found.error)


def test_one_of_several_outputs_must_be_named():
    with pytest.raises(ValueError, match="has 2 outputs; name one"):
        sensitivity(lambda x: (x.sum(), x.norm()), note(0.1, RATE), sample_rate=RATE)
