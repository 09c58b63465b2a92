import math

import pytest
import torch
import torch.nn.functional as F
from torch.autograd import gradcheck

import timbre_torch as tt
from scripts import match_synthesiser, train_vocoder
from tests.helpers import assert_near, note, tone
from tests.reference import loss as reference

RATE = 8000
CENTROID, ATTACK = "toolbox.stft_power.centroid", "toolbox.envelope.log_attack_time"
loss = tt.TimbreLoss(RATE, reduction="none")
with_features = tt.TimbreLoss(RATE, features={CENTROID: 1, ATTACK: 2}, reduction="none")
low, high = note(0.5, RATE), note(0.5, RATE, 330, seed=1)
GAINS = torch.cat([10 ** torch.arange(-10, 10, 0.5), torch.zeros(1)])[:, None]


def random_sounds(seed, count=6):
    """Notes of any pitch and level, each after a pause."""
    generator = torch.Generator().manual_seed(seed)
    return torch.stack(
        [
            10 ** (-3 * level) * F.pad(note(0.3, RATE, 100 + 700 * pitch), (pause, -pause))
            for level, pitch, start in torch.rand(count, 3, generator=generator).tolist()
            for pause in [int(1000 * start)]
        ]
    )


def gradient_norms(layer, outputs, targets):
    outputs = outputs.clone().requires_grad_()
    return torch.autograd.grad(layer(outputs, targets).sum(), outputs)[0].norm(dim=-1)


def test_each_term_follows_its_equations():
    a, b = low[:3000].double(), F.pad(high[:2500], (500, 0)).double()
    expected = reference.components(a.numpy(), b.numpy(), RATE)
    found = {name: term.item() for name, term in loss.components(a, b).items()}
    assert found == pytest.approx(expected, rel=2e-3)
    assert loss(a, b).item() == pytest.approx(sum(expected.values()), rel=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_it_is_a_distance_that_ignores_polarity(seed):
    a, b, c = (random_sounds(3 * seed + offset) for offset in range(3))
    assert not loss(a, -a).any()
    assert torch.equal(loss(a, b), loss(b, a))
    assert (loss(a, c) <= loss(a, b) + loss(b, c)).all()


SERIES = {
    "level": [low * 10 ** (-decibels / 20) for decibels in (0, 1, 3, 10, 30, 60)],
    "delay": [F.pad(low, (delay, 800 - delay)) for delay in (0, 8, 40, 400, 800)],
    "pitch": [note(0.5, RATE, 220 * 2 ** (cents / 1200)) for cents in (0, 5, 20, 50, 100, 200)],
    "offset": [low + offset for offset in (0, 0.003, 0.01, 0.1)],
}


@pytest.mark.parametrize("change", SERIES)
def test_it_grows_steadily_with(change):
    assert (loss(torch.stack(SERIES[change]), SERIES[change][0]).diff() > 0).all()


def test_ultrasound_counts():
    """As much as a tone that can be heard, or a network could leave anything there."""
    layer, sound = tt.TimbreLoss(96000), note(0.1, 96000)
    heard, unheard = (layer(sound + 0.1 * tone(f, 0.1, 96000), sound) for f in (10000, 45000))
    assert unheard > heard / 2


@pytest.mark.parametrize("rate", [5, 20, 70])
def test_modulation_tells_the_rate_whatever_the_phase(rate):
    def swinging(rate, delay=0):
        return 0.1 * tone(2000, 3, RATE, rate=rate, depth=0.5)[delay : delay + 2 * RATE]

    others = [swinging(rate, round(RATE / rate / 2)), swinging(1.3 * rate), swinging(2 * rate)]
    terms = loss.components(torch.stack(others), swinging(rate))
    opposed, near, far = terms["modulation"]
    assert opposed < near < far
    assert opposed < far / 3
    assert terms["transients"].argmax() == 0


@pytest.mark.parametrize("target", ["silence", "itself", "another", "as loud"])
def test_the_gradient_is_bounded_at_every_level(target):
    """From silence through -200 dB to samples of 32 bits that nobody scaled."""
    targets = {"silence": 0 * low, "itself": low, "another": high, "as loud": GAINS * high}
    assert gradient_norms(loss, GAINS * low, targets[target]).max() < 20 * gradient_norms(
        loss, low, high
    )


@pytest.mark.slow
def test_features_keep_the_gradient_bounded_in_a_fading_sound_and_in_a_faint_tail():
    """Left alone, their slopes grow as one over the level: to millions here."""
    tails = torch.cat([low[:2000].expand(len(GAINS), -1), GAINS * low[2000:]], -1)
    sounds = torch.cat([GAINS * low, tails[GAINS[:, 0] < 1]])
    assert gradient_norms(with_features, sounds, high).max() < 200


def test_an_output_far_below_the_floor_is_still_drawn_up():
    gain = torch.tensor(1e-6, requires_grad=True)
    assert torch.autograd.grad(loss(gain * low, low), gain)[0] < 0


def test_reductions_weigh_the_items_alike_whatever_their_lengths():
    a, b, lengths = random_sounds(0), random_sounds(1), [2400, 2000, 1500, 1200, 1100, 1]
    alone = torch.stack([loss(x[:n], y[:n]) for x, y, n in zip(a, b, lengths, strict=True)])
    assert_near(loss(a, b, lengths), alone, 1e-4)
    assert_near(tt.TimbreLoss(RATE)(a, b, lengths), alone.mean(), 1e-4)
    assert_near(tt.TimbreLoss(RATE, reduction="sum")(a, b, lengths), alone.sum(), 1e-4)


def test_one_target_serves_a_batch_and_its_lengths():
    sounds = random_sounds(0).view(3, 2, -1)
    target, lengths = sounds[0, 0], [2400, 1500, 900]
    expected = loss(sounds, target.expand_as(sounds), lengths)
    assert expected.shape == (3, 2)
    assert torch.equal(loss(target, sounds, lengths), expected)


def test_a_bad_item_on_either_side_reads_nan():
    a, b = random_sounds(0, 3), random_sounds(1, 3)
    a[0, 5], b[1, 5] = math.nan, math.inf
    assert loss(a, b).isnan().tolist() == [True, True, False]


def test_the_weight_of_modulation_scales_its_term_alone():
    usual = loss.components(low, high)
    doubled = tt.TimbreLoss(RATE, modulation=6).components(low, high)
    assert doubled == usual | {"modulation": 2 * usual["modulation"]}
    del usual["modulation"]
    assert tt.TimbreLoss(RATE, modulation=0).components(low, high) == usual


def test_a_features_term_is_its_relative_difference():
    one, three = (0.1 * tone(frequency, 2, RATE) for frequency in (1000, 3000))
    sounds = torch.stack([one, one / 2, three, 0 * one])
    terms = with_features.components(sounds, one)
    assert terms[CENTROID].tolist() == pytest.approx([0, 0, (3 - 1) / (3 + 1), 1], abs=0.01)
    assert terms[ATTACK][[0, 3]].tolist() == [0, 2]
    assert not with_features(0 * one, 0 * one)


def test_features_may_be_patterns_and_plain_names():
    layer = tt.TimbreLoss(RATE, features=["*.stft_power.c*", "auditory.temporal_centroid"])
    *_, centroid, crest, timing = layer.components(low, high)
    assert (centroid, crest) == (CENTROID, "toolbox.stft_power.crest")
    assert timing == "auditory.temporal_centroid"


def test_features_keep_to_the_lengths():
    a, b = (F.pad(torch.stack([x, x]), (0, 900), value=math.nan) for x in (low, high))
    alone = torch.stack([with_features(low[:n], high[:n]) for n in (4000, 1600)])
    assert_near(with_features(a, b, [4000, 1600]), alone, 1e-4)


def test_a_features_gradient_is_that_of_its_value_where_it_fades_in():
    layer = tt.TimbreLoss(RATE, features=[CENTROID]).double()
    a, b = 0.03 * low[:800].double(), high[:800].double()
    assert gradcheck(
        lambda mix: layer.components(mix[0] * a + mix[1] * b / 100, b)[CENTROID],
        torch.ones(2, dtype=torch.float64, requires_grad=True),
    )


def test_a_saved_loss_comes_back(tmp_path):
    tt.save_layer(with_features, tmp_path / "loss.pt")
    assert tt.load_layer(tmp_path / "loss.pt")(low, high) == with_features(low, high)


def test_mistakes_are_named():
    sounds = random_sounds(0, 3)
    with pytest.raises(ValueError, match="a has 2400 samples and b has 2399"):
        loss(sounds, sounds[:, 1:])
    for other in (sounds[:2], sounds[:, None]):
        with pytest.raises(ValueError, match=r"a \(3, 2400\) and b \(.*\) must be equal"):
            loss(sounds, other)
    with pytest.raises(TypeError, match="scale integer samples"):
        loss(sounds, sounds.short())
    with pytest.raises(ValueError, match=r"did you mean 'auditory\.roughness'"):
        tt.TimbreLoss(RATE, features=["auditory.roughnes"])
    with pytest.raises(ValueError, match=r"the weight of 'auditory\.roughness' in features"):
        tt.TimbreLoss(RATE, features={"auditory.roughness": -1})


@pytest.mark.slow
def test_the_gradient_leads_to_a_synthesisers_settings():
    """Brightness and attack start far off. The rate starts near, clear of the ripples along it."""
    starts = torch.tensor([[0.9, 0.1, 0.35], [0.1, 0.9, 0.45]])
    wanted = torch.tensor([[0.2, 0.7, 0.3], [0.8, 0.3, 0.5]])
    layer = tt.TimbreLoss(match_synthesiser.RATE)
    assert match_synthesiser.match(layer, starts, wanted, 100, learning_rate=0.03).max() < 0.02


@pytest.mark.slow
@pytest.mark.usefixtures("notes")
def test_a_vocoder_learns_real_notes_and_silence():
    training, others = train_vocoder.read_notes(every=8)[::2]
    untrained = train_vocoder.Vocoder()
    trained = train_vocoder.train(tt.TimbreLoss(train_vocoder.RATE), training, 0.003, 60, seed=0)
    before, after = (
        train_vocoder.errors(*train_vocoder.copies(vocoder, others))
        for vocoder in (untrained, trained)
    )
    for measure in ("Centroid (semitones)", "MFCC (dB)", "Log spectrum (dB)"):
        assert after[measure] < 0.7 * before[measure]
    assert after["Silence (dB)"] < before["Silence (dB)"] - 15
