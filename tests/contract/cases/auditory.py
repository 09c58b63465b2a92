import math
from dataclasses import replace

import timbre_torch as tt
from tests.contract.case import Case, as_channels, as_envelopes, names_of

CENTERS = [700.0, 790.0, 890.0, 1000.0, 1120.0, 1250.0]
LEVEL = math.log(3, 100)  # three times for 40 dB
LEVEL_OF_ITEM = "the level of the whole item is taken to be 60 dB SPL"
BANK_OPTIONS = {"filters_per_erb": 0, "min_frequency": -1, "max_frequency": 5}
MODEL = Case(
    "AuditoryModel",
    tt.AuditoryModel,
    gain={"spectrum": 0.5, "envelope": 0.5, "roughness": 0, "effective_roughness": 0, "flutter": 0},
    bad_options={**BANK_OPTIONS, "preset": "book", "full_scale_db": 1e9},
    framed=("envelope", "roughness"),
    needs_whole_item=LEVEL_OF_ITEM,
)
ROUGHNESS = Case(
    "Roughness",
    tt.Roughness,
    gain={"specific": 0, "instantaneous": 0, "effective": 0, "flutter": 0, "slow": 1},
    options={"center_frequencies": CENTERS},
    bad_options={"preset": "book", "center_frequencies": [900, 800], "full_scale_db": 1e9},
    feed=as_envelopes,
    framed=("specific", "instantaneous", "slow"),
    rate=4410,
    needs_whole_item=LEVEL_OF_ITEM,
)
ENVELOPE = Case(
    "HilbertEnvelope",
    tt.HilbertEnvelope,
    gain={"output": 0.5},
    options={"frame_rate": 4410},
    bad_options={"exponent": 0, "frame_rate": 1e6},
    feed=as_channels,
)
CASES = [
    Case(
        "ERBletFilterbank",
        tt.ERBletFilterbank,
        gain={"output": 1},
        options={"frame_rate": 4410},
        bad_options={**BANK_OPTIONS, "frame_rate": 0},
    ),
    ENVELOPE,
    Case(
        "LateralInhibition",
        tt.LateralInhibition,
        gain={"output": 1},
        bad_options={"strength": -1, "responses": [1.0, 2.0]},
        feed=as_envelopes,
        takes_rate=False,
    ),
    Case(
        "ModulationFilterbank",
        tt.ModulationFilterbank,
        gain={"output": 1},
        bad_options={"frame_rate": float("nan")},
        rate=4410,
    ),
    ROUGHNESS,
    replace(ROUGHNESS, name="Roughness(paper)", options={**ROUGHNESS.options, "preset": "paper"}),
    MODEL,
    replace(
        MODEL,
        name="AuditoryModel.local(calibrated)",
        # So loud that the threshold of hearing never counts.
        options={"full_scale_db": 200, "min_frequency": 200, "max_frequency": 2000},
        gain={**MODEL.gain, "roughness": LEVEL, "effective_roughness": LEVEL},
        needs_whole_item="",
    ),
    replace(
        MODEL,
        name="AuditoryModel(calibrated)",
        options={"preset": "paper", "full_scale_db": 94},
        gain={**MODEL.gain, "roughness": LEVEL, "effective_roughness": LEVEL},
    ),
    replace(
        MODEL,
        name="AuditoryModel.summary",
        method="summary",
        gain={"output": 0},
        framed=(),
        features=names_of(tt.AuditoryModel.summary_features),
    ),
    Case(
        "AuditorySpectrogram",
        tt.AuditorySpectrogram,
        gain={"output": 0.5},
        bad_options={**BANK_OPTIONS, "frame_rate": 0, "exponent": 3, "inhibition": "no"},
    ),
]
