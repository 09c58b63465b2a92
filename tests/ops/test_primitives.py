"""Values and hand-written backward passes, against the plain operations under autograd."""

import random

import pytest
import torch
from torch.testing import assert_close

from timbre_torch.dsp import sizes
from timbre_torch.ops.basic.cutting import cut, overlap_add
from timbre_torch.ops.basic.fourier import rfft
from timbre_torch.ops.basic.maxima import running_max
from timbre_torch.ops.envelopes.compression import gated_root
from timbre_torch.ops.filters.banded import banded_matrix, sliding_sums

pytestmark = pytest.mark.parametrize("seed", range(20))


def noise(*shape):
    return torch.randn(shape, dtype=torch.float64, requires_grad=True)


def assert_same_with_gradients(ours, plain, *inputs):
    assert_close(ours, plain)
    slope = torch.randn_like(plain)
    assert_close(*(torch.autograd.grad(result, inputs, slope) for result in (ours, plain)))


def draw(seed):
    torch.manual_seed(seed)
    return random.Random(seed).randint


def plain_pieces(signal, size, hop, lead, count):
    index = torch.arange(count)[:, None] * hop - lead + torch.arange(size)
    last = signal.shape[-1] - 1
    return signal[..., index.clamp(0, last)] * ((index >= 0) & (index <= last))


def test_pieces_hold_the_samples_at_their_places_and_add_up_there(seed):
    between = draw(seed)
    signal, size, hop = noise(2, between(1, 60)), between(1, 40), between(1, 9)
    lead, count = between(0, size - 1), between(1, 12)
    layout = size, hop, lead, count
    assert_same_with_gradients(cut(signal, *layout), plain_pieces(signal, *layout), signal)
    mapped = torch.vmap(lambda row: cut(row, *layout))(signal)
    assert_same_with_gradients(mapped, plain_pieces(signal, *layout), signal)

    pieces = noise(2, count, size)
    (placed,) = torch.autograd.grad(plain_pieces(signal, *layout), signal, pieces)
    assert_close(overlap_add(pieces, hop, lead, signal.shape[-1]), placed)


def test_the_first_bins_of_a_spectrum_at_odd_and_even_sizes(seed):
    between = draw(seed)
    signal = noise(2, between(1, 30))
    size, bins = signal.shape[-1] + between(0, 9), between(1, 25)
    plain = torch.fft.rfft(signal, size)[..., :bins]
    assert_same_with_gradients(rfft(signal, size, bins), plain, signal)


@pytest.mark.parametrize("exponent", [0.5, 1, 0.3, "learned"])
def test_the_gated_root_follows_its_formula_on_both_sides_of_the_floor(seed, exponent):
    draw(seed)
    floor, power, unit = 0.01, (4 * noise(2, 30) - 9).exp(), noise(2, 1).exp()
    learned = [noise().sigmoid()] if exponent == "learned" else []
    root = learned[0] if learned else exponent
    plain = power * (power + unit * floor**2) ** (root / 2 - 1)
    assert_same_with_gradients(gated_root(power, root, floor, unit), plain, power, unit, *learned)


def test_sliding_sums_are_a_correlation_for_each_channel(seed):
    between = draw(seed)
    channels, taps, length = between(1, 3), between(1, 90), between(1, 200)
    signal, weights, lead = noise(2, channels, length), noise(channels, taps), between(0, taps - 1)
    padded = torch.nn.functional.pad(signal, (lead, taps - 1 - lead))
    plain = torch.nn.functional.conv1d(padded, weights[:, None], groups=channels)
    ours = sliding_sums(signal, banded_matrix(weights), lead, length)
    assert_same_with_gradients(ours, plain, signal, weights)


def test_an_fft_size_is_the_first_of_its_family(seed):
    least = draw(seed)(1, 5000)
    odd_parts = {size: size // (size & -size) for size in range(least, 2 * least + 3)}
    for family, allowed in [
        (sizes.POWERS_OF_TWO, lambda odd: odd == 1),
        (sizes.THREE_AN_OCTAVE, lambda odd: odd in (3, 5, 15)),
        (sizes.SMALL_PRIMES, lambda odd: 105**9 % odd == 0),
    ]:
        assert sizes.fft_size(least, family) == next(n for n in odd_parts if allowed(odd_parts[n]))


@pytest.mark.parametrize("span", [0, 1, 4, 17, 60])
def test_the_running_maximum_is_that_of_each_window(seed, span):
    values = torch.rand(2, 45, generator=torch.Generator().manual_seed(seed))
    expected = torch.nn.functional.max_pool1d(values, 2 * span + 1, 1, span)
    assert torch.equal(running_max(values, span).expand_as(values), expected)
