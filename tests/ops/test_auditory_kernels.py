"""The kernels of the auditory model against their formulas."""

import pytest
import torch

import timbre_torch as tt
from tests.helpers import assert_near, note
from tests.ops.kernels import assert_kernel_matches, hard_sounds, kernels
from timbre_torch import ops
from timbre_torch.auditory.erblet import erblet
from timbre_torch.core.bank import Filters
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.lengths import zero_padding
from timbre_torch.ops.envelopes.averaging import channel_energy
from timbre_torch.ops.envelopes.decimation import spline_average
from timbre_torch.ops.envelopes.fluctuation import _fluctuation_sums, intensity
from timbre_torch.ops.filters.channel_transforms import channel_signals, channel_spectra

SHAPES = [(1, 1, 1), (2, 2, 2), (3, 5, 37), (2, 19, 301)]


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def powers(shape):
    """On both sides of the floor, with a last item that is faint."""
    values = 10 ** (-13 * torch.rand(shape))
    values[-1] *= 1e-9
    return values


@pytest.mark.parametrize("size", [2, 3, 5, 7, 8, 48, 210, 441, 1470, 3840])
@pytest.mark.parametrize(("channels", "blocks"), [(1, 1), (9, 2), (35, 1)])
def test_real_transforms(size, channels, blocks):
    for length, bins in ((size, size // 2 + 1), (size - size // 3, size // 5 + 1)):
        signals = torch.randn(2, channels, blocks, length)
        assert_kernel_matches(channel_spectra, signals, size, bins)
        spectra = torch.randn(2, channels, blocks, size // 2 + 3, dtype=torch.complex64)
        for gains in (torch.randn(1, bins), torch.randn(channels, bins)):
            assert_kernel_matches(channel_signals, spectra, gains, size, length)


def test_fixed_gains_keep_no_spectra_and_still_give_second_derivatives():
    spectra = torch.randn(2, 3, 1, 9, dtype=torch.complex64, requires_grad=True)
    gains, results, saved = torch.randn(3, 7), [], []
    for on in (False, True):
        with kernels(on):
            signals = channel_signals(spectra, gains, 16, 11)
            loss = (signals**3).sum()
            once = torch.autograd.grad(loss, spectra, retain_graph=True)
            (first,) = torch.autograd.grad(loss, spectra, create_graph=True)
            saved = signals.grad_fn.saved_tensors if on else []
            results.append([*once, first, *torch.autograd.grad(first.abs().sum(), spectra)])
    assert max(x.untyped_storage().nbytes() for x in saved) < spectra.nbytes
    for pair in zip(*results, strict=True):
        assert_near(*pair, 1e-5)


def test_a_size_with_a_large_prime_takes_the_formula():
    signals = torch.randn(2, 3, 1, 22)
    assert_near(channel_spectra(signals, 22, 12), torch.fft.rfft(signals), 1e-6)


def band_power(grid, lengths, count):
    centers, widths = torch.linspace(100, 3900, count), torch.linspace(100, 900, count)
    supports = tuple(zip((centers - 3 * widths).tolist(), (centers + 3 * widths).tolist()))  # noqa: B905

    def power(signal, centers, widths):
        bank = Filters(gaussians, (centers, widths), supports, (0.03, 0.02))
        return ops.filter_bank(zero_padding(signal, lengths), lengths, bank, grid, power=True)

    return power, centers, widths


def gaussians(frequencies, select, centers, widths):
    return erblet(frequencies, centers[select], widths[select])


@pytest.mark.parametrize("frame_rate", [None, 100, 4410])
@pytest.mark.parametrize(("length", "count"), [(1, 8), (333, 5), (9001, 19)])
@pytest.mark.parametrize("padded", [False, True])
def test_band_power(frame_rate, length, count, padded):
    lengths = torch.tensor([length, 1, length // 2 + 1]) if padded else None
    power, *bank = band_power(FrameGrid.at(8000, frame_rate), lengths, count)
    assert_kernel_matches(power, torch.randn(3, length), *bank)


def test_band_power_of_hard_sounds():
    power, *bank = band_power(FrameGrid.at(8000, 1000), None, 11)
    assert_kernel_matches(power, hard_sounds(2001, 8000), *bank)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("exponent", [0.5, 1.0, 0.1, torch.tensor(0.5), torch.tensor(1.7)])
@pytest.mark.parametrize("span", [0, 6, None])
def test_compression(shape, exponent, span):
    def compress(power, exponent):
        return ops.compress(power.clone(), exponent, span)

    assert_kernel_matches(compress, powers(shape), exponent)


@pytest.mark.parametrize("shape", SHAPES)
def test_inhibition(shape):
    weights = torch.rand(2, shape[1], 1).unbind()
    assert_kernel_matches(
        lambda x, *both: ops.inhibit(x, weights=both), torch.rand(shape), *weights
    )
    assert_kernel_matches(
        lambda x, *both: ops.inhibited_total(x, both), torch.rand(shape), *weights
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("hop", [1, 9, 16, 45])
def test_framing(shape, hop):
    most = -(-shape[-1] // hop) + 2
    for count, squared in ((None, False), (most, True), (1, False)):
        assert_kernel_matches(ops.hann_average, torch.randn(shape), hop, count, squared)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("hop", [5, 10, 16, 45])
def test_decimation(shape, hop):
    assert_kernel_matches(spline_average, torch.randn(shape), hop)


@pytest.mark.parametrize("shape", SHAPES)
def test_energy(shape):
    assert_kernel_matches(channel_energy, torch.randn(shape))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("inhibited", [False, True])
def test_all_three_in_a_row(shape, inhibited):
    def frames(power, exponent, *weights):
        return ops.envelope_frames(
            power.clone(), exponent=exponent, span=9, inhibition=weights or None, hop=7
        )

    weights = torch.rand(2 * inhibited, shape[1], 1)
    assert_kernel_matches(frames, powers(shape), torch.tensor(0.4), *weights)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("hop", [1, 7, 70])
def test_intensity(shape, hop):
    items, channels, length = shape
    envelopes, steps = torch.randn(shape), -(-length // hop) + 1
    envelopes[0, 1:2] = 0
    fade, gains = torch.rand(items, 1, length), torch.rand(items, channels, steps)
    assert_kernel_matches(lambda *both: intensity(*both, fade, hop), envelopes, gains)
    for count in (1, steps, steps + 1):
        assert_kernel_matches(
            ops.mean_intensity, envelopes, 3 + torch.rand(items, 1, 1), hop, count
        )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("step", [1, 2, 7])
@pytest.mark.parametrize("scale", [1, 1e-4])
def test_the_sums_of_a_fluctuation(shape, step, scale):
    def sums(signal, counts):
        each = _fluctuation_sums(zero_padding(signal, counts), counts, step).unbind(-1)
        return each[0], each[1] + each[2], each[3]

    for counts in (None, torch.tensor([shape[-1], 1, 2][: shape[0]])):
        assert_kernel_matches(sums, scale * torch.randn(shape), counts)


@pytest.mark.parametrize(
    "layer",
    [
        lambda: tt.AuditorySpectrogram(8000),
        lambda: tt.AuditoryModel(8000),
        lambda: tt.AuditoryModel(8000, preset="paper"),
    ],
)
def test_whole_layers_on_hard_sounds(layer):
    layer, sounds = layer(), hard_sounds(2001, 8000)
    results = []
    for on in (False, True):
        with kernels(on):
            outputs = layer(sounds)
        results.append(outputs if isinstance(outputs, tuple) else [outputs])
    for expected, actual in zip(*results, strict=True):
        for theirs, ours in zip(expected, actual, strict=True):
            assert_near(ours, theirs, 1e-4)


def test_a_hook_keeps_the_power_that_it_saw():
    layer, seen = tt.AuditoryModel(8000), []
    with layer.filterbank.register_forward_hook(lambda *call: seen.append(call[-1])):
        layer(note(0.1, 8000))
    assert torch.equal(seen[0][0], layer.filterbank(note(0.1, 8000), power=True))


def test_a_gradient_for_the_inhibition_alone_can_be_taken_twice():
    power, weights = powers((2, 5, 37)), torch.rand(2, 5, 1, requires_grad=True)
    frames = ops.envelope_frames(power, exponent=0.5, span=9, inhibition=weights.unbind(), hop=7)
    (by_formula,) = torch.autograd.grad(frames.sum(), weights, create_graph=True)
    assert_near(torch.autograd.grad(frames.sum(), weights)[0], by_formula, 1e-5)


@pytest.mark.parametrize("kind", [tt.AuditorySpectrogram, tt.AuditoryModel])
def test_whole_gradients_are_as_near_to_float64_as_those_of_the_formulas(kind):
    layer, sounds = kind(8000, trainable=True), torch.stack([note(0.4, 8000), note(0.4, 8000, 97)])

    def gradients(signal):
        outputs = layer(signal.requires_grad_(), [3200, 2000])
        loss = sum(output.square().sum() for output in outputs)
        return torch.autograd.grad(loss, [signal, *layer.parameters()])

    with kernels(False):
        exact, plain = gradients(sounds.double()), gradients(sounds)
    with kernels(True):
        fused = gradients(sounds)
    for truth, theirs, ours in zip(exact, plain, fused, strict=True):
        assert (ours - truth).norm() <= max(3 * (theirs - truth).norm(), 1e-3 * truth.norm())
