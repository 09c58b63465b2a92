from itertools import pairwise

import numpy as np
import pytest
import torch
import torch.nn.functional as F

import timbre_torch as tt
from scripts import match_synthesiser
from tests.helpers import assert_near, note, times, tone
from tests.reference import distance as reference

RATE = 8000
distance = tt.TimbreDistance(RATE)
both_presets = pytest.mark.parametrize(
    "distance", [distance, tt.TimbreDistance(RATE, preset="general")], ids=lambda one: one.preset
)


def random_sounds(seed, count):
    """Notes, tones and noises of random pitches and lengths, in a padded batch."""
    random, sounds = np.random.default_rng(seed), []
    for kind in random.integers(3, size=count):
        duration, pitch = random.uniform(0.01, 0.5), random.uniform(60, 900)
        noise = torch.from_numpy(random.normal(size=round(duration * RATE))).float()
        tremolo = tone(pitch, duration, RATE, rate=random.uniform(2, 90))
        sounds.append([note(duration, RATE, pitch), tremolo, noise][kind])
    return tt.collate(sounds)


def test_components_follow_their_definitions():
    sounds = [note(0.7, RATE).double(), tone(700, 1.6, RATE, rate=6, ramp=0.2).double()]
    spectrogram = tt.AuditorySpectrogram(RATE, frame_rate=400, inhibition=False).double()
    a, b = (reference.profiles(spectrogram(F.pad(x, (400, 400))).numpy()) for x in sounds)
    expected = {name: w * np.linalg.norm(a[name] - b[name]) for name, w in distance.weights.items()}
    parts = {name: float(part) for name, part in distance.components(*sounds).items()}
    assert parts == pytest.approx(expected, rel=1e-4)
    assert distance(*sounds) == pytest.approx(np.linalg.norm([*expected.values()]), rel=1e-4)


@both_presets
@pytest.mark.parametrize("seed", range(3))
def test_it_is_a_metric_and_pairwise_agrees(distance, seed):
    sounds, lengths = random_sounds(seed, 7)
    table = distance.pairwise(sounds, lengths_a=lengths)
    assert torch.equal(table, table.T)
    assert torch.equal(table > 0, ~torch.eye(7, dtype=torch.bool))
    assert (table[:, None] <= table[:, :, None] + table + 1e-6).all()

    lengths_of = {"lengths_a": lengths[:3], "lengths_b": lengths[3:]}
    assert_near(distance.pairwise(sounds[:3], sounds[3:], **lengths_of), table[:3, 3:], 1e-4)
    lengths_of["lengths_b"] = lengths[None, 3:]
    assert_near(distance(sounds[:3, None], sounds[None, 3:], **lengths_of), table[:3, 3:], 1e-4)
    assert_near(distance(sounds[0, : lengths[0]], sounds[1, : lengths[1]]), table[0, 1], 1e-4)


@both_presets
def test_the_arguments_may_be_swapped(distance):
    (a, lengths_a), (b, lengths_b) = random_sounds(0, 2), random_sounds(1, 2)
    leaves = a.requires_grad_(), b.requires_grad_()
    forth = distance(a, b, lengths_a=lengths_a, lengths_b=lengths_b)
    back = distance(b, a, lengths_a=lengths_b, lengths_b=lengths_a)
    assert torch.equal(forth, back)
    gradients = (torch.autograd.grad(result.sum(), leaves) for result in (forth, back))
    for one, other in zip(*gradients, strict=True):
        assert one.any()
        assert torch.equal(one, other)


@pytest.mark.parametrize("sound", [note(0.3, RATE), torch.zeros(100), torch.ones(1)])
@both_presets
def test_equal_sounds_give_zero_and_no_gradient(distance, sound):
    copy = sound.clone().requires_grad_()
    result = distance(copy, sound)
    result.backward()
    assert result == 0
    assert not copy.grad.any()


@both_presets
def test_gain_polarity_silence_and_sample_rate_hardly_count(distance):
    def chord(rate):
        return sum(tone(f, 0.8, rate, rate=5, depth=0.4, ramp=0.05) for f in (220, 660, 1500))

    sound, other = chord(RATE), tone(330, 0.3, RATE, ramp=0.02)
    assert distance(sound, -0.001 * sound) < 1e-4
    for before, after in [(0, 9000), (7, 0), (12345, 321)]:
        assert distance(sound, F.pad(sound, (before, after))) < 0.01
    at_higher_rate = tt.TimbreDistance(44100, preset=distance.preset)(
        chord(44100), tone(330, 0.3, 44100, ramp=0.02)
    )
    assert at_higher_rate == pytest.approx(float(distance(sound, other)), rel=0.01)


def shaped(envelope):
    return tone(500, 1, RATE, ramp=0.002) * envelope(times(1, RATE)).float()


SERIES = {
    "brightness": [tone(f, 0.3, RATE, ramp=0.05) for f in (200, 400, 800, 1600, 3200)],
    "attack": [shaped(lambda t, s=s: (t / s).clamp(max=1)) for s in (0.005, 0.02, 0.08, 0.3)],
    "sustain": [shaped(lambda t, s=s: (-t / s).exp()) for s in (0.03, 0.1, 0.3, 1)],
    "roughness": [tone(2000, 1, RATE, rate=70, depth=d, ramp=0.1) for d in (0, 0.2, 0.5, 1)],
    "tremolo": [tone(500, 1, RATE, rate=r, depth=0.5) for r in np.geomspace(3, 16, 20)],
}


@pytest.mark.parametrize("name", SERIES)
def test_a_component_grows_steadily_with_what_it_names(name):
    first, *others = SERIES[name]
    parts = distance.components(first, torch.stack(others))[name]
    assert all(near < far for near, far in pairwise([0, *parts]))


@pytest.mark.slow
def test_the_gradient_leads_to_a_synthesisers_settings():
    """The trials of scripts/match_synthesiser.py. Rounding decides which few end in a ripple."""
    starts, wanted = torch.rand(2, 7, 3, generator=torch.Generator().manual_seed(0))
    errors = match_synthesiser.match(tt.TimbreDistance(match_synthesiser.RATE), starts, wanted)
    assert errors.amax(1).median() < 0.005


def test_mistakes_are_named():
    sounds, lengths = random_sounds(0, 3)
    with pytest.raises(ValueError, match=r"a \(3, \d+\) and b \(2, \d+\) do not broadcast"):
        distance(sounds, sounds[:2])
    with pytest.raises(TypeError, match="give the lengths of a as lengths_a"):
        distance.pairwise(sounds, lengths)
    with pytest.raises(ValueError, match="lengths_b needs b"):
        distance.pairwise(sounds, lengths_b=lengths)
