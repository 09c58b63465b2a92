"""What the families of the contract need to know about a layer."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch

from tests.helpers import assert_near, assert_same_features, note

_SHARED = {}


def as_channels(signal):
    """Six related signals (..., channel, time)."""
    return torch.stack([signal * 0.8**i + 0.1 * i * signal.roll(i, -1) for i in range(6)], dim=-2)


def as_envelopes(signal):
    return as_channels(signal).abs()


@dataclass(frozen=True)
class Case:
    name: str
    layer: type
    gain: dict[str, float]
    """For each output, the power of the input's gain that it grows with."""
    options: dict = field(default_factory=dict)
    bad_options: dict = field(default_factory=dict)
    feed: Callable = lambda signal: signal
    """Turns a test sound (..., time) into the layer's kind of input."""
    framed: tuple[str, ...] = ("output",)
    """The outputs that have a time axis."""
    rate: int = 16000
    takes_rate: bool = True
    bad_rates: tuple = (0, -1, 44.1, float("inf"), "44100")
    method: str = "__call__"
    arguments: dict = field(default_factory=dict)
    """Further keywords of that method."""
    features: tuple[str, ...] = ()
    """The names of the columns, if the output is a summary."""
    learns: bool = True
    """Whether the layer has physical quantities, and so the option `trainable`."""
    clock: Callable = lambda layer, name: layer
    """Gives what tells the frames of an output, for a layer with several time axes."""
    smooth: Callable = lambda outputs: outputs
    """Leaves out the values whose gradient is a stand-in's, which the model's own tests check."""
    least_scale: Callable = lambda name, expected: None
    """For an output that is a small difference of larger numbers, the scale to judge it on."""
    finite_step: float = 1e-6
    """Of the differences that first derivatives are checked against."""
    levels: tuple[str, ...] = ()
    """The outputs in dB, which gain shifts and which rest on a floor instead of at zero."""
    floor: float | None = None
    """An absolute floor of power, which has to follow the gain. It is the option of that name."""
    needs_whole_item: str = ""
    """Why the layer's `context` is infinite, if it is."""
    has_frame_at_end: bool = False
    """Whether a frame may lie just past the last sample, as in a centred spectrogram."""
    fft_sizes: int = 26
    """Three sizes an octave over four octaves, for each of two banks."""
    traced_sizes: tuple = ((0.3, 3), (0.4137, 2), (0.1, 2), (1.0, 4), (4.0, 2))
    """The seconds and items that one graph serves: whole frames or not, one block or several."""
    traced: "Case | None" = None
    """A smaller case to compile and export in place of this one."""
    exceptions: dict[str, str] = field(default_factory=dict)
    """The tests, by the start of their names, that the docs say it fails, and why."""

    def build(self, rate=None, **options):
        arguments = [self.rate if rate is None else rate] if self.takes_rate else []
        if not self.learns:
            options.pop("trainable", None)
        return self.layer(*arguments, **{**self.options, **options})

    def shared(self):
        """The frozen layer, built once, for tests that do nothing to it but call it."""
        if self.name not in _SHARED:
            _SHARED[self.name] = self.build()
        return _SHARED[self.name]

    def sound(self, duration=0.3, seed=0):
        return self.feed(note(duration, self.rate, pitch=220.0 + 31 * seed, seed=seed))

    def batch(self, duration=0.3, items=2):
        return torch.stack([self.sound(duration, seed) for seed in range(items)])

    def run(self, layer, signal, lengths=None):
        """The outputs by name."""
        return self.named(getattr(layer, self.method)(signal, lengths=lengths, **self.arguments))

    def named(self, result):
        return named(result)

    def frames(self, layer, length, name=None):
        return int(self.clock(layer, name).frame_lengths(length)) if self.takes_rate else length

    def assert_same(self, actual, expected, tolerance):
        assert actual.keys() == expected.keys()
        for name in expected:
            scale = self.least_scale(name, expected[name])
            if self.features:
                assert_same_features(actual[name], expected[name], tolerance, self.features)
            elif scale is not None and scale > expected[name].abs().max():
                assert actual[name].shape == expected[name].shape, name
                assert (actual[name] - expected[name]).abs().max() <= tolerance * scale, name
            else:
                assert_near(actual[name], expected[name], tolerance, name)


class Bound(torch.nn.Module):
    """A case as a module, whichever method it calls."""

    def __init__(self, case, layer):
        super().__init__()
        self.case, self.layer = case, layer

    def forward(self, signal, lengths):
        return self.case.run(self.layer, signal, lengths)


def names_of(features):
    return tuple(feature.name for feature in features)


def named(result):
    if isinstance(result, torch.Tensor):
        return {"output": result}
    return result if isinstance(result, dict) else result._asdict()


def as_real(tensor):
    return torch.view_as_real(tensor) if tensor.is_complex() else tensor


def loss_of(outputs):
    """A number that depends on every element of every output, with a slope even at zero."""
    total = 0
    for value in outputs.values():
        flat = as_real(value).flatten()
        total = total + (flat * torch.arange(len(flat), device=flat.device).add(1).sin()).sum()
    return total
