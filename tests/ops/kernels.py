"""Comparing a fused kernel with its operation's formula."""

import math
import os
from contextlib import contextmanager
from unittest import mock

import torch
from torch.utils._pytree import tree_leaves

from tests.helpers import assert_near, note, tone
from timbre_torch.ops.cpu.runtime import threads
from timbre_torch.ops.running.kernels import SWITCH


def kernels(on):
    return mock.patch.dict(os.environ, {SWITCH: str(int(on))})


@contextmanager
def on_threads(count):
    """Kernels alone use so many threads, however small their work."""
    eager = mock.patch.object(threads, "LEAST_ELEMENTS", 1)
    with eager, mock.patch("torch.get_num_threads", return_value=count):
        yield


def hard_sounds(length, sample_rate):
    """(sound, time): a note, silence, a cut tone, an impulse, DC, faint noise and a square wave."""
    duration, samples = length / sample_rate, torch.arange(length)
    sine = tone(440, duration, sample_rate)
    noise = torch.randn(length, generator=torch.Generator().manual_seed(0))
    impulse = (samples == length // 3).float()
    cut = sine * (samples < length // 2)
    sounds = note(duration, sample_rate), 0 * sine, cut, impulse, 0 * sine + 0.5, 1e-7 * noise
    return torch.stack([*sounds, sine.sign()])


def assert_kernel_matches(function, batch, *shared, values=1e-5, gradients=1e-4, nan=True):
    """``function(batch, *shared)`` gives the same with kernels as without.

    Items lie along the first axis of `batch` and of every result. Each item is compared on its own
    scale. Gradients go to every floating-point argument, unless `gradients` is None. The kernel
    must also ignore strides and the number of threads, and with `nan` keep a NaN to its own item.
    """
    inputs, backward = (batch, *shared), gradients is not None
    with kernels(False):
        expected, expected_slopes = _evaluate(function, inputs, backward)
    with kernels(True):
        spy = mock.patch.object(threads, "make_ready", wraps=threads.make_ready)
        with spy as launches, on_threads(1):
            results, slopes = _evaluate(function, inputs, backward)
        assert launches.called, "no kernel ran"
        for index, pair in enumerate(zip(results, expected, strict=True)):
            _assert_items_near(*pair, values, f"result {index}")
        if backward:
            _assert_items_near(slopes[0], expected_slopes[0], gradients, "gradient 0")
            for index in range(1, len(slopes)):
                assert_near(slopes[index], expected_slopes[index], gradients, f"gradient {index}")

        with on_threads(3):
            threaded = _evaluate(function, inputs, backward)
        torch.testing.assert_close(threaded, (results, slopes), rtol=0, atol=0)
        strided, _ = _evaluate(function, [_strided(x) for x in inputs], False)
        for pair in zip(strided, results, strict=True):
            _assert_items_near(*pair, values, "with strides and without gradients, result")
        if nan and len(batch) > 1:
            _assert_nan_stays_in_its_item(function, inputs, values, results)


def _assert_nan_stays_in_its_item(function, inputs, tolerance, clean):
    spoilt = inputs[0].clone(memory_format=torch.contiguous_format)
    spoilt[0].view(-1)[spoilt[0].numel() // 2] = math.nan
    results, _ = _evaluate(function, (spoilt, *inputs[1:]), False)
    with kernels(False):
        expected, _ = _evaluate(function, (spoilt, *inputs[1:]), False)
    for ours, theirs, before in zip(results, expected, clean, strict=True):
        assert ours[0].isnan().any() or not theirs[0].isnan().any(), "a NaN was lost"
        _assert_items_near(ours[1:], before[1:], tolerance, "beside a NaN, result")


def _evaluate(function, inputs, backward):
    inputs = [x.detach() if isinstance(x, torch.Tensor) else x for x in inputs]
    leaves = [x for x in inputs if _is_real_or_complex(x)]
    before = [x.clone() for x in leaves]
    for leaf in leaves:
        leaf.requires_grad_(backward)
    results, slopes = tree_leaves(function(*inputs)), []
    if backward:
        outputs, generator = [x for x in results if x.requires_grad], torch.Generator()
        generator.manual_seed(0)
        weights = [torch.randn(x.shape, dtype=x.dtype, generator=generator) for x in outputs]
        slopes = torch.autograd.grad(outputs, leaves, weights, materialize_grads=True)
    torch.testing.assert_close(leaves, before, rtol=0, atol=0, equal_nan=True)
    return [x.detach() for x in results], list(slopes)


def _is_real_or_complex(x):
    return isinstance(x, torch.Tensor) and (x.is_floating_point() or x.is_complex())


def _strided(x):
    return torch.stack([x, x], -1)[..., 1] if isinstance(x, torch.Tensor) else x


def _assert_items_near(actual, expected, tolerance, label):
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype), label
    for item, (ours, theirs) in enumerate(zip(actual, expected, strict=True)):
        if _is_real_or_complex(ours):
            assert_near(ours, theirs, tolerance, f"{label} of item {item}")
        else:
            assert torch.equal(ours, theirs), f"{label} of item {item}"
