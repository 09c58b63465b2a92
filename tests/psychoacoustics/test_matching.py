import pytest
import torch

import timbre_torch as tt
from tests.helpers import assert_near, note, tone
from tests.tiers import quick_for

RATE = 16000
LOUDNESS = tt.Loudness(RATE)
MEASURES = {
    "max": lambda sound: LOUDNESS(sound).sone.amax(-1),
    "n5": lambda sound: LOUDNESS(sound).sone.quantile(0.95, -1),
    "stationary": lambda sound: LOUDNESS.stationary(sound).sone,
}


def sounds():
    """From inaudible to deafening, and from the bass to a click."""
    click = torch.zeros(4800).index_fill(0, torch.tensor(99), 1)
    bass, treble = (tone(hertz, 0.3, RATE, ramp=0.05) for hertz in (40, 6000))
    return torch.stack([1e-9 * note(0.3, RATE), 1e4 * torch.randn(4800), bass, treble, click])


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("sone", quick_for([8], [0.01, 0.3, 8, 100]))
def test_any_sound_reaches_the_target_by_gain_alone(measure, sone):
    before = sounds()
    after = tt.match_loudness(before, RATE, sone=sone, measure=measure)
    assert MEASURES[measure](after).tolist() == pytest.approx([sone] * 5, rel=0.01)
    assert torch.cosine_similarity(before.double(), after.double(), eps=0).min() > 1 - 1e-6


def test_by_default_the_audible_sounds_meet_at_their_geometric_mean():
    batch = torch.stack([note(0.3, RATE), 0.01 * torch.randn(4800), torch.zeros(4800)])
    before, after = (MEASURES["max"](x) for x in (batch, tt.match_loudness(batch, RATE)))
    mean = before[:2].prod().sqrt().item()
    assert after.tolist() == pytest.approx([mean, mean, 0], rel=1e-3)


def test_padding_targets_by_item_and_a_bad_item():
    batch = note(0.3, RATE).repeat(3, 1, 1)
    batch[1, 0, 2000:], batch[2, 0, 5] = torch.nan, torch.nan
    targets, options = torch.tensor([[2.0], [20], [5]]), {"measure": "n5", "full_scale_db": 110}
    matched = tt.match_loudness(batch, RATE, [4800, 2000, 4800], sone=targets, **options)
    alone = tt.match_loudness(batch[1, 0, :2000], RATE, sone=20, **options)
    assert_near(matched[1, 0], torch.nn.functional.pad(alone, (0, 2800)), 1e-4)
    assert matched[2].isnan().all()
    sone = tt.Loudness(RATE, full_scale_db=110)(matched[0, 0]).sone
    assert sone.quantile(0.95).item() == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("measure", ["max", "stationary"])
def test_the_gradient_knows_that_the_gain_follows_the_sound(measure):
    low, high = tone(500, 0.1, RATE, ramp=0.01), tone(3000, 0.1, RATE, ramp=0.01)

    def energy(gain, share):
        sound = gain * (low + share * high)
        return tt.match_loudness(sound, RATE, sone=5, measure=measure).square().sum().log()

    point = torch.tensor([0.3, 0.5], requires_grad=True)
    by_gain, by_share = torch.autograd.grad(energy(*point), point)[0].tolist()
    assert by_gain == pytest.approx(0, abs=0.02)
    difference = energy(0.3, 0.51) - energy(0.3, 0.49)
    assert by_share == pytest.approx(difference.item() / 0.02, rel=0.02)


@pytest.mark.slow
def test_no_value_is_read_back():
    batch = torch.empty(2, 800, device="meta")
    assert tt.match_loudness(batch, RATE, measure="stationary").shape == (2, 800)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sone": 0}, "sone must be a number from 0.01 to 1000"),
        ({"sone": torch.tensor([1, torch.nan])}, "sone must be a number"),
        ({"sone": torch.ones(3)}, r"leading shape \(2,\)"),
        ({"measure": "mean"}, "measure must be one of"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        tt.match_loudness(torch.ones(2, 100), RATE, **options)
