"""The gradient of each of the summary's 164 values, against finite differences.

Most values have a stand-in's gradient, so it is the plain stand-ins that are differenced.
"""

from itertools import groupby

import pytest
import torch

from tests.helpers import note
from tests.reference import toolbox as plain
from tests.tiers import quick_for
from timbre_torch.dsp.scales import hz_to_erb
from timbre_torch.toolbox import catalogue
from timbre_torch.toolbox.model import TimbreToolbox

RATE, STEP, PADDING = 8000, 1e-5, 500


def smooth_descriptors(model, sound):
    """What `forward` gives, with the stand-ins in place of roll-off and zero-crossing rate."""
    out = {name: values.numpy() for name, values in model(sound).items()}
    power, partials = model.stft(sound).square(), model.harmonic(sound)
    bins = torch.linspace(0, RATE / 2, len(power), dtype=torch.float64)
    spectra = {
        "stft_magnitude": (power, bins),
        "stft_power": (power, bins),
        "erb_fft": (model.erb_fft(sound), hz_to_erb(model.erb_fft.center_frequencies)),
        "erb_gammatone": (
            model.erb_gammatone(sound),
            hz_to_erb(model.erb_gammatone.center_frequencies),
        ),
        "harmonic": (partials.amplitudes.square(), partials.frequencies),
    }
    for name, (powers, axis) in spectra.items():
        out[f"{name}.rolloff"] = plain.soft_rolloff(powers.numpy(), axis.numpy())
    out["signal.zero_crossing_rate"] = plain.rice_rate(model.signal(sound).numpy(), RATE)
    return out


def ranks_of(track, padded_frames):
    """A stepped track has equal frames, which only the same sort puts in the same order."""
    padded = torch.nn.functional.pad(track, (0, int(padded_frames) - len(track)), value=torch.inf)
    return padded.argsort().argsort()[: len(track)].numpy()


@torch.no_grad()
def expected_slopes(model, sound, leaves, directions):
    """For each name of the summary, its slope and the size of the slopes that add up to it."""
    starts = [leaf.clone() for leaf in leaves]

    def after(step):
        for leaf, start, direction in zip(leaves, starts, directions, strict=True):
            leaf.copy_(start + step * direction)
        return smooth_descriptors(model, sound)

    exact, ahead, behind = model(sound), after(STEP), after(-STEP)
    after(0)
    slopes = {name: (ahead[name] - behind[name]) / (2 * STEP) for name in exact}
    expected = {name: (slopes[name].item(), abs(slopes[name].item())) for name in catalogue.GLOBAL}
    for name in catalogue.TIME_VARYING:
        ranks = ranks_of(exact[name], model.stage_of(name).frame_lengths(len(sound) + PADDING))
        low, middle, high = (plain.quantile_weights(ranks, q) for q in (0.25, 0.5, 0.75))
        for statistic, weights in [("median", middle), ("iqr", high - low)]:
            terms = weights * slopes[name]
            expected[f"{name}.{statistic}"] = terms.sum(), abs(terms).sum()
    return expected


@pytest.mark.parametrize("of", quick_for(["input"], ["input", "parameters"]))
def test_every_value_has_the_slope_of_its_definition_or_of_its_stand_in(of):
    model = TimbreToolbox(RATE, trainable=of == "parameters").double()
    sound = note(0.4, RATE, pitch=170).double()
    leaves = list(model.parameters()) or [sound.requires_grad_()]
    directions = [(1e-3 if of == "input" else 0.1) * torch.randn_like(leaf) for leaf in leaves]
    expected = expected_slopes(model, sound, leaves, directions)
    assert tuple(expected) == model.summary_names

    padded = torch.nn.functional.pad(sound, (0, PADDING), value=1.0)
    # A representation at a time, so that a backward pass does not visit the others.
    for representation, names in groupby(expected, lambda name: name.partition(".")[0]):
        names = list(names)
        for name, value in zip(names, model.summary(padded, len(sound), names=names), strict=True):
            gradients = torch.autograd.grad(value, leaves, retain_graph=True)
            found = sum((g * d).sum() for g, d in zip(gradients, directions, strict=True)).item()
            slope, size = expected[name]
            learns = representation.startswith("erb") or name in catalogue.GLOBAL
            assert (size > 0) == (of == "input" or learns), name
            assert abs(found - slope) <= 1e-4 * size, name
