"""The kernels for spectra and frames, against their formulas."""

import math

import pytest
import torch

import timbre_torch as tt
from tests.helpers import assert_near
from tests.ops.kernels import assert_kernel_matches, hard_sounds, kernels
from timbre_torch import ops
from timbre_torch.ops.spectra import pitch

NAMES = (*ops.SHAPE, "decrease", "rolloff", "energy", "flatness", "crest", "variation")
SOUNDS = hard_sounds(1501, 8000)
RULES = [ops.SpectralRules(), ops.SpectralRules(True, 0.6, 2**-52, 1e-18)]


def random(*shape):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(sum(shape)))


def stft(width=150, size=256, hop=67, lead=75, count=23):
    return ops.STFT(torch.hamming_window(width), size, hop, lead, count)


def spectra(power=False):
    with kernels(False):
        return ops.spectrogram(SOUNDS, stft(), power=power)


def described(names, rules=RULES[0]):
    return lambda *tensors: ops.spectral_descriptors(*tensors, names=names, rules=rules)


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("name", NAMES)
def test_each_descriptor_of_hard_sounds(name, rules):
    # On a slope, since the skewness and the decrease of a flat spectrum are rounding noise.
    values = spectra() * torch.linspace(1, 0.2, 129) * (0.5 + random(1, 23, 129))
    axis = torch.linspace(0, 4000, 129)[None, None]
    # So is the gradient of the flatness and the crest of silence, once `eps` has made it flat.
    gradients = None if rules.eps and name in ("flatness", "crest") else 3e-4
    assert_kernel_matches(described([name], rules), values, axis, values=2e-5, gradients=gradients)


@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 2, 5), (3, 7, 33), (2, 5, 77)])
@pytest.mark.parametrize("rules", [RULES[0], ops.SpectralRules(True, eps=0.1)])
@pytest.mark.parametrize("floor_bins", [None, "one", "all"])
def test_descriptors_with_floors_and_moving_frequencies(shape, floor_bins, rules):
    values, axis = 0.05 + random(*shape) ** 2, (1 + random(*shape).flip(0)).cumsum(-1)
    values[..., :3] += torch.tensor([0.9, 0.3, 0.5])
    floors = [0.2 * random(shape[0], 1, 1 if floor_bins == "one" else shape[2])] * bool(floor_bins)
    assert_kernel_matches(described(NAMES, rules), values, axis, *floors, values=3e-5)


@pytest.mark.parametrize("on", [False, True])
def test_a_floor_is_taken_off_first(on):
    values, axis, floor = random(3, 4, 40), torch.arange(40.0)[None, None], random(3, 1, 40) / 2
    with kernels(on):
        expected = described(NAMES)((values - floor).relu(), axis)
        torch.testing.assert_close(described(NAMES)(values, axis, floor), expected)


@pytest.mark.parametrize("bins", [1, 2, 20, 40, 100])
def test_a_rolloff_that_falls_on_a_bin_exactly(bins):
    values, axis = random(9, 1, 1).expand(-1, 2, bins), torch.arange(float(bins))[None, None]
    assert_kernel_matches(described(["rolloff"]), values, axis, values=0, gradients=None)


@pytest.mark.parametrize("power", [False, True])
@pytest.mark.parametrize(
    ("layout", "bins"),
    [(stft(), None), (stft(35, 70, 90, 0, 20), 11), (stft(4000, 4096, 25, 2000, 70), None)],
)
def test_spectrogram(layout, bins, power):
    # The phase of an empty bin is rounding noise, and so is the gradient of its modulus.
    sounds = SOUNDS if power else SOUNDS + 0.1 * SOUNDS.std(-1, keepdim=True) * random(1501)
    assert_kernel_matches(
        lambda x: ops.spectrogram(x, layout, power=power, bins=bins),
        sounds,
        gradients=1e-4 if power else 3e-3,
    )


def test_a_silent_frame_stays_silent_beside_a_loud_one():
    with kernels(True):
        assert torch.equal(ops.spectrogram(SOUNDS, stft()).sum(-1) == 0, spectra().sum(-1) == 0)


def test_squared_moduli():
    assert_kernel_matches(ops.squared_modulus, torch.fft.rfft(SOUNDS).view(7, 1, -1))


@pytest.mark.parametrize(("size", "hop"), [(1, 1), (5, 40), (13, 7), (185, 23)])
def test_frames_of_the_waveform(size, hop):
    def framed(measure):
        return lambda x: measure(ops.cut(x, size, hop, size // 2, 1501 // hop))

    assert_kernel_matches(framed(ops.zero_crossings), SOUNDS, values=0)
    if size > 1:
        assert_kernel_matches(framed(ops.autocorrelation), SOUNDS, gradients=1e-3)


def test_frames_with_time_last():
    frames = random(2, 50, 7).mT - 0.5
    assert_kernel_matches(ops.autocorrelation, frames)


@pytest.mark.parametrize(("rate", "length"), [(8000, 1), (8000, 277), (11025, 1501)])
def test_gammatones(rate, length):
    layer, sounds = tt.GammatoneSpectrogram(rate), SOUNDS[:, -length:]
    assert_kernel_matches(layer, sounds, gradients=None)
    with kernels(False):
        is_silent = layer(sounds) == 0
    with kernels(True):
        assert torch.equal(layer(sounds) == 0, is_silent)


def test_loudness_for_the_pitch():
    bins = (random(61) * 125).long() + torch.arange(4)[:, None]
    tables = {"bins": bins, "blend": random(4, 61) - 0.2, "floor": 1e-5}
    assert_kernel_matches(lambda x: pitch._loudness(x, **tables), spectra())


def detuned(power, f0):
    ratios = torch.arange(1, 8)[:, None] * torch.linspace(1, 1.1, 5) / 31.25
    return ops.best_detunings(power, f0, detunings=torch.linspace(-50, 50, 9), ratios=ratios)


def nearby(power, f0):
    centers = (f0 * torch.arange(1, 8) / 31.25).round()
    return ops.highest_nearby(power, centers, centers / 9, reach=6)


@pytest.mark.parametrize("search", [detuned, nearby])
def test_the_search_for_partials(search):
    power, f0 = (random(3, 11, 129) * 64).round() * torch.arange(3)[:, None, None], random(3, 11, 1)
    assert_kernel_matches(search, power.flip(0), 1500 * f0, values=0, gradients=None)


@pytest.mark.parametrize("on", [False, True])
@pytest.mark.parametrize("search", [detuned, nearby])
@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, 1e30, -1e3])
def test_no_pitch_reads_outside_the_spectrum(search, bad, on):
    power, f0 = random(2, 3, 129), torch.full((2, 3, 1), 200.0)
    with kernels(on):
        expected = search(power, f0)
        f0[0] = bad
        heights, places = search(power, f0)
    assert 0 <= places.min() <= places.max() < 129
    assert torch.equal(heights[1], expected[0][1])


def test_quartiles_are_the_same_with_either_sort():
    values, lengths = random(3, 2, 31).mT.contiguous().mT, torch.tensor([31, 1, 8])
    with kernels(False):
        expected = ops.median_and_iqr(values, lengths)
    with kernels(True):
        assert_near(ops.median_and_iqr(values, lengths), expected, 0)
