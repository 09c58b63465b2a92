from fnmatch import fnmatchcase

import torch

from tests.contract.case import Case, names_of
from timbre_torch.toolbox import catalogue
from timbre_torch.toolbox.model import TimbreToolbox
from timbre_torch.toolbox.pitch.partials import HarmonicPartials
from timbre_torch.toolbox.pitch.swipe import SwipePitch
from timbre_torch.toolbox.representations.envelope import TemporalEnvelope
from timbre_torch.toolbox.representations.erb import ERBSpectrogram, GammatoneSpectrogram
from timbre_torch.toolbox.representations.framed_signal import FramedSignal
from timbre_torch.toolbox.representations.stft import STFTSpectrogram

STRENGTH = "harmonic.pitch_strength"
CONVENTIONS = {"conventions": "octave"}
FRAMING = {**CONVENTIONS, "window": 0, "hop": -1}
PITCH_RANGE = {"min_frequency": 0, "max_frequency": 20}


def gain_of(feature):
    """The power of the gain that a feature grows with, which its unit tells."""
    return {"amplitude": 1, "amplitude/s": 1, "amplitude²": 2}.get(feature.unit, 0)


def is_smooth(name):
    """tests/toolbox/test_gradients.py checks the others against their stand-ins."""
    return not name.endswith((".rolloff", ".zero_crossing_rate", ".median", ".iqr"))


def least_scale(name, _):
    """These are distances between frequencies, which float32 holds to 1e-7 of their size."""
    return {"harmonic.inharmonicity": 0.05, "stiffness": 1e-4}.get(name)


def as_table(features):
    """The fields of a case whose output is a summary with these features, of any set."""
    names = names_of(features)
    smooth = [index for index, name in enumerate(names) if is_smooth(name)]
    return {
        "gain": {"output": torch.tensor([gain_of(feature) for feature in features])},
        "framed": (),
        "features": names,
        "smooth": lambda outputs: {"output": outputs["output"][..., smooth]},
    }


def part_of_summary(*patterns, **fields):
    """A case to trace in place of one whose stages or descriptors are traced elsewhere."""
    chosen = [one for one in catalogue.FEATURES if any(fnmatchcase(one.name, p) for p in patterns)]
    names = {"names": list(names_of(chosen))}
    return Case(
        "part", TimbreToolbox, method="summary", arguments=names, **as_table(chosen), **fields
    )


DESCRIPTORS = {**catalogue.GLOBAL, **catalogue.TIME_VARYING}
TOOLBOX_OPTIONS = {**CONVENTIONS, **PITCH_RANGE, "fast_cutoff": 0, "partials": 7.5}
CASES = [
    Case(
        "TemporalEnvelope",
        TemporalEnvelope,
        {"output": 1},
        bad_options={**CONVENTIONS, "cutoff": 0},
    ),
    Case("FramedSignal", FramedSignal, {"output": 1}, bad_options=FRAMING, learns=False),
    Case(
        "STFTSpectrogram",
        STFTSpectrogram,
        {"output": 1},
        bad_options={**FRAMING, "power": 2},
        learns=False,
    ),
    *(
        Case(layer.__name__, layer, {"output": 2}, bad_options={**CONVENTIONS, "exponent": 0})
        for layer in (ERBSpectrogram, GammatoneSpectrogram)
    ),
    Case(
        "SwipePitch",
        SwipePitch,
        {"f0": 0, "strength": 0},
        bad_options={**PITCH_RANGE, "hop": 0},
        framed=("f0", "strength"),
        learns=False,
    ),
    Case(
        "HarmonicPartials",
        HarmonicPartials,
        {
            "amplitudes": 1,
            "frequencies": 0,
            "f0": 0,
            "energy": 2,
            "pitch_strength": 0,
            "stiffness": 0,
        },
        bad_options={**PITCH_RANGE, "partials": 2},
        framed=("amplitudes", "frequencies", "f0", "energy", "pitch_strength"),
        needs_whole_item="the stiffness and the pitch of unclear frames are the whole note's",
        least_scale=least_scale,
        learns=False,
    ),
    Case(
        "TimbreToolbox",
        TimbreToolbox,
        {STRENGTH: 0, **{name: gain_of(feature) for name, feature in DESCRIPTORS.items()}},
        bad_options=TOOLBOX_OPTIONS,
        framed=(*catalogue.TIME_VARYING, STRENGTH),
        least_scale=least_scale,
        clock=TimbreToolbox.stage_of,
        smooth=lambda outputs: {name: x for name, x in outputs.items() if is_smooth(name)},
    ),
    Case(
        "TimbreToolbox.summary",
        TimbreToolbox,
        bad_options=TOOLBOX_OPTIONS,
        method="summary",
        traced=part_of_summary("envelope.temporal_centroid", "stft_power.centroid.*"),
        **as_table(catalogue.FEATURES),
    ),
]
