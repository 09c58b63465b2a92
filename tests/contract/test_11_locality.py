import math
from itertools import pairwise

import pytest
import torch

import timbre_torch as tt
from tests.contract.layers import CASES, in_its_tier
from tests.helpers import assert_near, note, tone
from timbre_torch.core.layer import FramedLayer
from timbre_torch.dsp.arithmetic import TINY

FRAMED = [c for c in CASES if issubclass(c.layer, FramedLayer) and c.method == "__call__"]
every_local_layer = pytest.mark.parametrize(
    "case", [in_its_tier(case) for case in FRAMED if not case.needs_whole_item]
)


def framed(case, outputs):
    return {name: outputs[name] for name in case.framed}


@pytest.mark.parametrize("case", [in_its_tier(case) for case in FRAMED])
def test_the_context_is_finite_unless_the_case_says_why(case):
    layer = case.shared()
    assert min(layer.context) >= 0
    assert math.isinf(layer.context.after) == bool(case.needs_whole_item)
    if case.needs_whole_item:
        with pytest.raises(ValueError, match="cannot stream"):
            layer.stream()


def assert_local(case, layer):
    """A fifth of a second of frames, with far louder noise just outside their context.

    In float32 the noise's rounding errors would hide the edge. The streams are held to those.
    """
    (before, after), rate = layer.context, case.rate
    start = 0.1 if math.isinf(before) else 0.3 + before
    quiet = case.feed(0.01 * note(start + 0.2 + after + 0.3, rate)).double()
    seconds = torch.arange(quiet.shape[-1]) / rate
    outside = (seconds < start - before) | (seconds > start + 0.2 + after)
    loud = torch.where(outside, case.feed(torch.randn(len(seconds))), quiet)
    times = layer.frame_times(len(seconds))
    inside = (times >= start) & (times <= start + 0.2)
    near_loud, alone = (framed(case, case.run(layer, signal)) for signal in (loud, quiet))
    for name in alone:
        change = (near_loud[name] - alone[name])[..., inside].abs().max()
        assert change <= 1e-3 * alone[name][..., inside].abs().max() + TINY, name
    assert any(not torch.equal(near_loud[name], alone[name]) for name in alone)


@every_local_layer
def test_sound_outside_the_context_changes_nothing(case):
    assert_local(case, case.shared())


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [c for c in FRAMED if c.learns and not c.needs_whole_item], ids=lambda case: case.name
)
@pytest.mark.parametrize("change", [-1e6, 1e6])
def test_training_cannot_widen_the_context(case, change):
    layer = case.build(trainable=True).requires_grad_(False)
    for parameter in layer.parameters():
        parameter.add_(change)
    assert_local(case, layer)


@every_local_layer
def test_a_stream_gives_the_frames_of_the_whole_call_in_time(case):
    layer = case.shared()
    stream, rate = layer.stream(), case.rate
    remembered = layer.context.before if math.isfinite(layer.context.before) else 0
    duration = 0.5 + remembered + 1.5 * stream.latency
    swell = 10 ** torch.sin(5 * torch.arange(round(duration * rate)) / rate)
    signal = torch.stack([case.feed(swell * note(duration, rate, seed=seed)) for seed in (0, 1)])
    length = signal.shape[-1]
    cuts = sorted([0, 0, 1, 2, *torch.randint(length, (20,)).tolist(), length])
    times, parts = layer.frame_times(length), []
    for start, stop in pairwise(cuts):
        parts.append(case.named(stream.push(signal[..., start:stop])))
        returned = sum(part[case.framed[0]].shape[-1] for part in parts)
        assert returned >= (times + stream.latency + 1e-6 <= stop / rate).sum()
    assert returned
    parts.append(case.named(stream.flush()))
    whole = case.run(layer, signal)
    joined = {name: torch.cat([part[name] for part in parts], -1) for name in case.framed}
    case.assert_same(joined, framed(case, whole), 1e-4)
    assert all(parts[-1][name] is None for name in whole.keys() - joined.keys())


@pytest.mark.parametrize("louder", [1e2, 1e3, 1e5])
def test_a_far_louder_sound_two_seconds_later_leaves_a_pure_tone_alone(louder):
    """The empty channels of a pure tone show any change of the floor, and any rounding noise."""
    layer, quiet = tt.AuditorySpectrogram(16000), tone(440, 1, 16000) / louder
    both = torch.cat([quiet, torch.zeros(32000), torch.randn(16000)])
    assert_near(layer(both)[:, :100], layer(quiet), 1e-4)
