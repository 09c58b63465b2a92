from dataclasses import replace

from tests.contract.case import Case
from timbre_torch.features import TimbreFeatures
from timbre_torch.psychoacoustics.dissonance import Dissonance
from timbre_torch.psychoacoustics.loudness.model import Loudness
from timbre_torch.psychoacoustics.sharpness import Sharpness

LEVEL_COUNTS = {
    "test_gain_acts_as_documented": "no power of the gain; see tests/psychoacoustics/test_loudness"
}
NO_SMOOTHING = dict.fromkeys(
    ("test_every_parameter_gets_a_gradient", "test_training_after_inference_mode[trainable"),
    "only the loudness over time is smoothed, so the time constants are idle",
)
LOUDNESS = Case(
    "Loudness",
    Loudness,
    gain={"sone": 0.6, "phon": 0, "specific": 0.6},
    bad_options={"full_scale_db": 300, "field": "open"},
    framed=("sone", "phon", "specific"),
    levels=("phon",),
    exceptions=LEVEL_COUNTS,
)
CASES = [
    LOUDNESS,
    replace(
        LOUDNESS,
        name="Loudness.stationary",
        method="stationary",
        framed=(),
        exceptions=LEVEL_COUNTS | NO_SMOOTHING,
    ),
    Case(
        "Sharpness",
        Sharpness,
        gain={"output": 0},
        bad_options=LOUDNESS.bad_options,
        exceptions=LEVEL_COUNTS | NO_SMOOTHING,
    ),
    Case(
        "psychoacoustic.summary",
        TimbreFeatures,
        gain={"output": 0},
        options={"sets": ["psychoacoustic"]},
        bad_options={"full_scale_db": 300},
        framed=(),
        features=TimbreFeatures(8000, sets=["psychoacoustic"]).names,
        exceptions=LEVEL_COUNTS,
    ),
    Case("Dissonance", Dissonance, gain={"output": 0}),
]
